"""Which guidelines clash, how often and at what cost, and which deadlines are missed."""

from dashboards.panels import bars, board, buckets, figure, graph, in_range, rate, series

_DEADLINE, _VIOLATION, _AT_RISK = (
    f'kind="{kind}"' for kind in ("deadline", "violation", "at_risk")
)
_LOST = 'verdict="permanently_violated"'
_COSTS = f"sum by (components) ({in_range('conflict_cost_total')})"
_CLASHES = f"sum by (components) ({in_range('conflicts_total')})"


def _by_component(kind: str) -> str:
    return (
        f"sort_desc(topk(10, sum by (component) ({in_range('component_alerts_total', kind)}) > 0))"
    )


DASHBOARD = board(
    "guidewatch-clinical",
    "guidewatch: clinical",
    "Conflicts between guidelines, their costs, and missed deadlines.",
    "24h",
    figure("Open cases", "Cases that are being followed now.", f"sum({series('open_cases')})"),
    figure(
        "Cannot meet everything",
        "Open cases in which something is violated or has to be given up.",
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
        _by_component(_DEADLINE),
    ),
    bars(
        "Violations by component",
        "The ten that were violated most often in the time range, other than by a deadline.",
        "{{component}}",
        _by_component(_VIOLATION),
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
        "The least cost at which each can still end. A bar is named by its highest cost.",
        f"sum by (le) ({series('open_cases_by_cost_best')})",
    ).span(24),
)
