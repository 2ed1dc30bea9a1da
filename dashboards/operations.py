"""Rate, lag, latency, rejections and recovery."""

from dashboards.panels import bars, board, figure, graph, in_range, percentiles, rate, series

_APPLIED, _HIT, _RECOVERING = 'outcome="applied"', 'result="hit"', 'state="recovering"'
_LOOKUPS = "cache_lookups_total"
_WORKERS = series("healthy")
"""Other programs may share the job, as all pods do where Prometheus finds them by annotation."""

DASHBOARD = board(
    "guidewatch-operations",
    "guidewatch: operations",
    "Whether the workers are up, keep up, and can read what they are sent.",
    "1h",
    figure("Workers", "Those that answer Prometheus.", f"count({_WORKERS}) or vector(0)"),
    figure("Events", "Applied in the time range.", f"sum({in_range('events_total', _APPLIED)})"),
    figure(
        "Lag", "Offsets that are not yet assessed.", f"sum({series('consumer_lag')})", alarm=10_000
    ),
    figure(
        "Rejected",
        "Records that went to the rejected topic in the time range.",
        f"sum({in_range('rejections_total')})",
        alarm=0.5,
    ),
    figure(
        "Partitions recovering",
        "Their cases wait until they are restored.",
        f"sum({series('partitions', _RECOVERING)})",
        alarm=1,
    ),
    figure(
        "Not proven",
        "Assessments in the time range whose cost is only a lower bound.",
        f"sum({in_range('inexact_assessments_total')})",
    ),
    graph(
        "Events by outcome",
        "Forwarded events came to another partition than their case's. Repeated ones are retries.",
        {"{{outcome}}": f"sum by (outcome) ({rate('events_total')})"},
        "ops",
    ),
    graph(
        "Lag by worker",
        "Offsets that are not yet assessed. No deadline is reported ahead of a backlog.",
        {"{{instance}}": f"sum by (instance) ({series('consumer_lag')})"},
        "short",
    ),
    graph(
        "Publish to alert",
        "From an event's Kafka timestamp to the commit of its assessment.",
        percentiles("publish_to_alert_seconds"),
        "s",
    ),
    graph(
        "Processing",
        "To assess and commit one batch of one partition.",
        percentiles("processing_seconds"),
        "s",
    ),
    graph(
        "Rejections by reason",
        "The records, with the details, are on the rejected topic.",
        {"{{reason}}": f"sum by (reason) ({rate('rejections_total')})"},
        "ops",
    ),
    graph(
        "Recovery",
        "The mean time that a worker has taken to restore a partition, since it started.",
        # A rate would miss the recovery at start-up, which is over before the first scrape.
        {"{{instance}}": f"{series('recovery_seconds_sum')} / {series('recovery_seconds_count')}"},
        "s",
    ),
    graph(
        "Broker faults and late events",
        "Partitions that started over from their last commit, and events that came out of order.",
        {
            "broker faults": f"sum({rate('broker_faults_total')})",
            "late events": f"sum({rate('late_events_total')})",
        },
        "ops",
    ),
    graph(
        "Clock skew",
        "How far events' own times are from their Kafka timestamps, under the wall clock.",
        {
            "{{direction}}, " + legend: query
            for legend, query in percentiles("clock_skew_seconds", "direction").items()
        },
        "s",
    ),
    graph(
        "Lost offsets and unsafe topics",
        "Offsets that Kafka deleted before they were read, and settings that the log explains.",
        {
            "lost offsets": f"sum({series('lost_offsets')})",
            "unsafe settings": f"count(max by (topic, problem) ({series('topic_problems')})) "
            "or vector(0)",
        },
        "short",
    ),
    graph(
        "Cache hits",
        "A miss of `assessment` falls to `outlook`, then to `cluster`, and then plans.",
        {
            "{{cache}}": f"sum by (cache) ({rate(_LOOKUPS, _HIT)}) "
            f"/ (sum by (cache) ({rate(_LOOKUPS)}) > 0)"
        },
        "percentunit",
    ),
    graph(
        "Memory",
        "Open cases are held in memory.",
        {"{{instance}}": f"process_resident_memory_bytes and on (job, instance) {_WORKERS}"},
        "bytes",
    ),
    bars(
        "Workers by specification",
        "More than one version means that a change is being rolled out.",
        "{{name}} {{spec}}",
        f"count by (name, spec) ({series('specification_info')})",
    ),
)
