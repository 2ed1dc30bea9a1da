"""What `check` finds, as one HTML file with pictures of the conflicts and the nets."""

from collections.abc import Iterator

from spec_compiler.internal import CheckReport, Compiled, clash_sketches, net_sketches
from worker.text import with_values
from worker.web.layout import LINE_HEIGHT, laid_out
from worker.web.pages import template

_MOST_SHAPES = 500


def findings_page(findings: CheckReport, compiled: Compiled) -> Iterator[str]:
    histories: dict[tuple[str, ...], list[str]] = {conflict: [] for conflict in findings.conflicts}
    for each in findings.possible_conflicts:
        steps = [with_values(step.activity, step.attributes) for step in each.history]
        steps += [f"a wait of {each.then_wait}"] if each.then_wait else []
        histories.setdefault(each.components, steps)
    specification = compiled.specification
    return template("findings.html").generate(
        findings=findings,
        histories=histories,
        clashes=[
            (conflicts, laid_out(sketch, sideways=True))
            for conflicts, sketch in clash_sketches(specification, list(histories))
        ],
        nets=[
            (component, laid_out(sketch) if len(sketch.shapes) <= _MOST_SHAPES else None)
            for component, sketch in net_sketches(specification)
        ],
        line_height=LINE_HEIGHT,
        most_shapes=_MOST_SHAPES,
    )
