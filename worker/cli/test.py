"""`guidewatch test`"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import click
from rich.text import Text

from spec_compiler import Monitor, SpecificationError
from spec_compiler.internal import Compiled, Failure, Story, play, read_stories
from worker.cli.inputs import budget_option, compiled_from, spec_argument
from worker.cli.terminal import line, show
from worker.text import counted

SUFFIX = ".stories"
FAILED = 1

Suite = tuple[Compiled, Sequence[Path]]


@click.command()
@spec_argument
@click.argument("stories", nargs=-1, type=click.Path(path_type=Path))
@budget_option
def test(spec: Path, stories: tuple[Path, ...], budget: int) -> None:
    """Play made-up patients, and check their alerts and advice.

    Without STORIES, those of ward.toml are in ward.stories and ward.*.stories beside it, and each
    manifest that it includes is tested by itself with its own. Exits 1 if a story fails.
    """
    if spec.suffix == SUFFIX:
        raise click.UsageError(f"name the specification first: guidewatch test SPEC {spec}")
    suites = [(compiled_from(spec), stories)] if stories else _suites_of(spec)
    # A slip in the last file is said before the first is played.
    books = [
        (monitor, compiled.specification, path, read_stories(path, compiled.specification))
        for compiled, paths in suites
        for monitor in [Monitor(compiled, budget)]
        for path in paths
    ]
    held = []
    for monitor, specification, path, book in books:
        show([line((str(path), "bold"))])
        for story in book:
            failures = list(play(story, monitor, specification))
            held.append(not failures)
            show(_result(story, failures))
    total = f"{sum(held):,} of {counted(len(held), 'story', 'stories')} passed"
    show([line(), line((total, "green" if all(held) else "bold red"))])
    if not all(held):
        raise SystemExit(FAILED)


def _suites_of(spec: Path) -> list[Suite]:
    files: dict[str, bytes] = {}
    whole = compiled_from(spec, files)
    included = [path for path in map(Path, files) if path.suffix.lower() == ".toml"]
    manifests = {path.resolve(): path for path in (*included, spec)}.values()
    suites: list[Suite] = [
        (whole if path == spec else compiled_from(path), found)
        for path in manifests
        if (found := _stories_beside(path))
    ]
    if not suites:
        raise SpecificationError(f"{spec} has no stories: write them in {spec.with_suffix(SUFFIX)}")
    return suites


def _stories_beside(spec: Path) -> list[Path]:
    """`ward.icu.stories` are those of `ward.toml`, unless there is a `ward.icu.toml`."""
    return sorted(
        path
        for path in spec.parent.glob(f"*{SUFFIX}")
        if path.name.startswith(f"{spec.stem}.")
        and (path.stem == spec.stem or not path.with_suffix(spec.suffix).exists())
    )


def _result(story: Story, failures: list[Failure]) -> Iterator[Text]:
    yield line(("  FAILED  ", "bold red") if failures else ("  ok      ", "green"), story.title)
    for failure in failures:
        yield line(f"          {failure.where}, after ", (failure.step, "bold"))
        for title, texts in (("expected", failure.expected), ("but got", failure.came)):
            for position, text in enumerate(texts):
                yield line((f"            {'' if position else title:<8}  ", "dim"), text)
