"""`guidewatch check`"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click
import msgspec
from rich.text import Text

from spec_compiler import internal
from worker.cli.inputs import budget_option, compiled_from, json_option, spec_argument
from worker.cli.outputs import check_destination, write_file
from worker.cli.report import Report
from worker.cli.terminal import line, show, show_json, tracked
from worker.text import counted, with_values


@click.command()
@spec_argument
@json_option
@click.option(
    "--html",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Also write a page with pictures of the conflicts and of each net to this file.",
)
@budget_option
def check(spec: Path, as_json: bool, html: Path | None, budget: int) -> None:
    """Report a specification's conflicts and likely mistakes.

    SPEC is a TOML manifest, a cost model, or one .pnml, .decl or .ltl file.
    """
    files: dict[str, bytes] = {}
    compiled = compiled_from(spec, files)
    if html is not None:
        check_destination("--html", html, list(map(Path, files)))
    findings = internal.check(
        compiled, budget, partial(tracked, description="Looking for conflicts")
    )
    if as_json:
        show_json([msgspec.json.encode(findings)])
    else:
        show(_readable(findings))
    if html is not None:
        from worker.web.findings import findings_page  # Jinja and the layout are slow to import

        write_file("--html", html, findings_page(findings, compiled))


def _readable(findings: internal.CheckReport) -> Iterator[Text]:
    components = findings.components
    yield line((findings.name, "bold"), f": {counted(len(components), 'component')}")
    width = max(len("component"), *(len(each.name) for each in components))
    yield line((f"  {'component':<{width}}  {'cost':>5}  {'states':>6}", "dim"))
    for each in components:
        yield line(
            f"  {each.name:<{width}}  {each.cost:>5}  {each.states:>6}  {each.description or ''}"
        )

    yield line()
    if not findings.exact:
        yield line(
            (
                f"Too hard to decide within the budget: the cost is at least {findings.cost_best}.",
                "magenta",
            )
        )
    elif findings.options:
        yield line(
            (f"No case can meet everything: the best cost is {findings.cost_best}.", "bold red")
        )
    else:
        yield line(("At the start, all components can be met together.", "green"))
    for conflict in findings.conflicts:
        yield line(("  conflict from the start: ", "red"), " + ".join(conflict))
    yield from Report({}).ways_out(findings.options)

    if findings.possible_conflicts:
        yield line()
        yield line(("Conflicts that can arise", "bold"))
    for possible in findings.possible_conflicts:
        yield line("  ", (" + ".join(possible.components), "yellow"))
        steps = [with_values(step.activity, step.attributes) for step in possible.history]
        steps += [f"a wait of {possible.then_wait}"] if possible.then_wait else []
        yield line("    after ", " → ".join(steps))

    if findings.warnings or findings.notes:
        yield line()
    for warning in findings.warnings:
        yield line(("warning: ", "yellow"), warning)
    for text in findings.notes:
        yield line(("note: ", "cyan"), text)
