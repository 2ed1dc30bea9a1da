"""The few kinds of panel and query that both dashboards are made of."""

from collections.abc import Mapping
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import bargauge, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.builders import common as options
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

Panel = stat.Panel | timeseries.Panel | bargauge.Panel
P = TypeVar("P", stat.Panel, timeseries.Panel, bargauge.Panel)

_SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
_LAST = options.ReduceDataOptions().calcs(["lastNotNull"])


def series(name: str, *matchers: str) -> str:
    selection = ", ".join(['job=~"$job"', *matchers])
    return f"guidewatch_{name}{{{selection}}}"


def rate(name: str, *matchers: str) -> str:
    return f"rate({series(name, *matchers)}[$__rate_interval])"


def in_range(name: str, *matchers: str) -> str:
    """A counter's growth in the time range. `increase` alone misses a new series' first value."""
    each = series(name, *matchers)
    grown = f"increase({each}[$__range])"
    return f"({grown} + (min_over_time({each}[$__range]) unless {each} offset $__range) or {grown})"


def percentiles(name: str, *labels: str) -> dict[str, str]:
    buckets = f"sum by ({', '.join(['le', *labels])}) ({rate(f'{name}_bucket')})"
    return {f"p{share}": f"histogram_quantile({share / 100}, {buckets})" for share in (50, 99)}


def board(uid: str, title: str, description: str, since: str, *panels: Panel) -> model.Dashboard:
    builder = (
        dashboard.Dashboard(title)
        .uid(uid)
        .description(description)
        .tags(["guidewatch"])
        .time(f"now-{since}", "now")
        .refresh("30s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(
            dashboard.DashboardLink("")
            .type(model.DashboardLinkType.DASHBOARDS)
            .tags(["guidewatch"])
        )
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        .with_variable(
            dashboard.QueryVariable("job")
            .label("Job")
            .datasource(_SOURCE)
            .query("label_values(guidewatch_specification_info, job)")
            .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
            .multi(True)
            .include_all(True)
        )
    )
    for number, panel in enumerate(panels, start=1):
        builder.with_panel(panel.id(number))
    return builder.build()


def figure(title: str, description: str, query: str, alarm: float | None = None) -> Panel:
    """One number, which turns red from `alarm` on."""
    steps = [model.Threshold(color="text")]
    steps += [] if alarm is None else [model.Threshold(value=alarm, color="red")]
    return (
        _described(stat.Panel(), title, description, "short")
        .with_target(_query(query).instant())
        .reduce_options(_LAST)
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .graph_mode(common.BigValueGraphMode.NONE)
        .decimals(0)
        .span(4)
        .height(4)
    )


def graph(title: str, description: str, queries: Mapping[str, str], unit: str) -> Panel:
    """`queries` are by legend."""
    panel = _described(timeseries.Panel(), title, description, unit).fill_opacity(10)
    for name, (legend, query) in zip(ascii_uppercase, queries.items(), strict=False):
        panel.with_target(_query(query, name).legend_format(legend).range())
    legend_below = (
        options.VizLegendOptions().show_legend(True).placement(common.LegendPlacement.BOTTOM)
    )
    return panel.legend(legend_below).span(12).height(8)


def bars(title: str, description: str, legend: str, query: str) -> Panel:
    return _bars(title, description, _query(query).legend_format(legend).instant())


def durations(title: str, description: str, legend: str, query: str) -> Panel:
    """Bars of seconds. For this unit a decimal is one more part, as in `2 hours, 5 minutes`."""
    return bars(title, description, legend, query).unit("dtdurations").decimals(1)


def buckets(title: str, description: str, query: str) -> Panel:
    """Grafana takes the cumulative `le` buckets apart."""
    target = _query(query).legend_format("{{le}}").format(PromQueryFormat.HEATMAP).range()
    return _bars(title, description, target).orientation(common.VizOrientation.VERTICAL)


def _bars(title: str, description: str, target: prometheus.Dataquery) -> bargauge.Panel:
    colour = dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("blue")
    return (
        _described(bargauge.Panel(), title, description, "short")
        .with_target(target)
        .reduce_options(_LAST)
        .orientation(common.VizOrientation.HORIZONTAL)
        .color_scheme(colour)
        .no_value("None")
        .decimals(0)
        .span(12)
        .height(8)
    )


def _described(panel: P, title: str, description: str, unit: str) -> P:
    return panel.title(title).description(description).unit(unit).min(0).datasource(_SOURCE)


def _query(query: str, name: str = "A") -> prometheus.Dataquery:
    return prometheus.Dataquery().expr(query).ref_id(name).datasource(_SOURCE)
