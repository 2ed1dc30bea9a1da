"""Which guidelines clash, how often and at what cost, what is breached, and what is overdue."""

from dashboards.panels import bars, board, buckets, durations, figure, graph, in_range, rate, series

_DEADLINE, _VIOLATION, _AT_RISK = (
    f'kind="{kind}"' for kind in ("deadline", "violation", "at_risk")
)
_LOST = 'verdict="permanently_violated"'
_COSTS = f"sum by (components) ({in_range('conflict_cost_total')})"
_CLASHES = f"sum by (components) ({in_range('conflicts_total')})"
_CRITICAL = 'severity="critical"'
_EACH, _EACH_LEGEND = "by (component, severity)", "{{component}} ({{severity}})"
_DONE_LATE = f"sum {_EACH} ({in_range('done_late_seconds_count')})"


def _most(metric: str, *labels: str) -> str:
    return f"sort_desc(topk(10, sum by (component) ({in_range(metric, *labels)}) > 0))"


DASHBOARD = board(
    "guidewatch-clinical",
    "guidewatch: clinical",
    "Overdue care, breaches, and conflicts between guidelines with their costs.",
    "24h",
    figure(
        "Critical care overdue",
        "Critical rules whose deadline has passed and whose care is still owed, in all open cases.",
        f"sum({series('overdue', _CRITICAL)}) or 0 * sum({series('open_cases_overdue')})",
        alarm=1,
    ).span(6),
    figure(
        "Cases with overdue care",
        "Open cases that still owe care whose deadline has passed. Only in continuous mode.",
        f"sum({series('open_cases_overdue')})",
        alarm=1,
    ).span(6),
    figure(
        "Critical breaches",
        "Violations and missed deadlines of critical rules in the time range.",
        f"sum({in_range('breaches_total', _CRITICAL)}) or 0 * sum({series('open_cases')})",
        alarm=0.5,
    ).span(6),
    figure(
        "Breaches",
        "Violations and missed deadlines in the time range.",
        f"sum({in_range('breaches_total')})",
    ).span(6),
    figure("Open cases", "Cases that are being followed now.", f"sum({series('open_cases')})"),
    figure(
        "Cannot meet everything",
        "Open cases in which something has to be given up or, in trace mode, is violated.",
        f"sum({series('open_cases', _LOST)})",
    ),
    figure(
        "Open conflicts",
        "Conflicts in open cases, where there is still a choice of what to give up.",
        f"sum({series('open_conflicts')})",
        alarm=1,
    ),
    figure("Deadlines ahead", "Open cases with a deadline to meet.", f"sum({series('timers')})"),
    figure(
        "Missed deadlines",
        "In the time range.",
        f"sum({in_range('alerts_total', _DEADLINE)})",
        alarm=0.5,
    ),
    figure(
        "Risk warnings",
        "Times in the range that a result which was due could have raised the cost.",
        f"sum({in_range('alerts_total', _AT_RISK)})",
    ),
    bars(
        "Overdue now",
        "The ten components whose care is overdue in the most open cases.",
        _EACH_LEGEND,
        f"sort_desc(topk(10, sum {_EACH} ({series('overdue')})))",
    ),
    durations(
        "Longest overdue",
        "For ten components, the time since the earliest deadline whose care is still owed.",
        _EACH_LEGEND,
        f"sort_desc(topk(10, time() - min {_EACH} ({series('overdue_since_timestamp_seconds')})))",
    ),
    durations(
        "How late care was done",
        "For the ten slowest components, the mean time from a missed deadline to its care.",
        _EACH_LEGEND,
        f"sort_desc(topk(10, sum {_EACH} ({in_range('done_late_seconds_sum')})"
        f" / ({_DONE_LATE} > 0)))",
    ),
    bars(
        "Breaches by component",
        "The ten with the most violations and missed deadlines in the time range.",
        _EACH_LEGEND,
        f"sort_desc(topk(10, sum {_EACH} ({in_range('breaches_total')}) > 0))",
    ),
    bars(
        "Overrides by component",
        "The ten that were overridden most often in the time range. They may be crying wolf.",
        "{{component}}",
        _most("overrides_total"),
    ),
    bars(
        "Withdrawn alerts by component",
        "The ten with the most breaches in the time range that the revised record did not bear "
        "out. Their care may be charted late.",
        "{{component}}",
        _most("withdrawals_total"),
    ),
    graph(
        "Overdue care by severity",
        "Each component that is overdue in an open case counts once.",
        {"{{severity}}": f"sum by (severity) ({series('overdue')})"},
        "short",
    ),
    graph(
        "Breaches an hour",
        "In trace mode a rule is breached at most once in a case.",
        {"{{severity}}": f"3600 * sum by (severity) ({rate('breaches_total')})"},
        "short",
    ),
    bars(
        "Which guidelines clash",
        "The ten sets of components that came into conflict most often in the time range.",
        "{{components}}",
        f"sort_desc(topk(10, {_CLASHES} > 0))",
    ),
    bars(
        "What a clash costs",
        "For the ten dearest sets, the cost of giving up their cheapest component.",
        "{{components}}",
        f"sort_desc(topk(10, {_COSTS} / ({_CLASHES} > 0)))",
    ),
    bars(
        "Missed deadlines by rule",
        "The ten components whose deadlines passed most often in the time range.",
        "{{component}}",
        _most("component_alerts_total", _DEADLINE),
    ),
    bars(
        "Violations by component",
        "The ten that were violated most often in the time range, other than by a deadline.",
        "{{component}}",
        _most("component_alerts_total", _VIOLATION),
    ),
    graph(
        "Alerts an hour",
        "An alert is raised once, when it is news.",
        {"{{kind}}": f"3600 * sum by (kind) ({rate('alerts_total')})"},
        "short",
    ),
    graph(
        "Open cases by verdict",
        "Temporarily violated only means that something is still to do.",
        {"{{verdict}}": f"sum by (verdict) ({series('open_cases')})"},
        "short",
    ),
    buckets(
        "Open cases by best cost",
        "The least cost at which each can still end, less what continuous mode has already counted "
        "as spent. A bar is named by its highest cost.",
        f"sum by (le) ({series('open_cases_by_cost_best')})",
    ).span(24),
)
