"""`guidewatch spec`"""

import posixpath
from collections.abc import Iterator, Mapping
from pathlib import Path

import click
from rich.text import Text

from spec_compiler.internal import encoding_of
from worker.cli.kafka_options import kafka_options
from worker.cli.terminal import line, show
from worker.errors import SettingsError
from worker.stream.cases.catalogue import Catalogue
from worker.stream.cases.versions import files_in, stored_versions
from worker.stream.kafka.admin import Admin
from worker.stream.settings import Connection, Topics


@click.command()
@click.argument("fingerprint", required=False)
@click.option(
    "--output",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write the files, byte for byte, into this new or empty folder.",
)
@kafka_options()
def spec(
    fingerprint: str | None, output: Path | None, connection: Connection, topics: Topics
) -> None:
    """Show the specification behind an alert.

    FINGERPRINT is the `spec` of an assessment. Without it, list all that the workers have run.
    """
    if output is not None and fingerprint is None:
        raise click.UsageError("--output needs a FINGERPRINT")
    if not Admin(connection, topics).existed(topics.specs):
        raise SettingsError(f"there is no {topics.specs}; check --app-id")
    versions = stored_versions(Catalogue(connection, topics).read())
    if fingerprint is None:
        show(line(f"{found}  {files_in(stored)[0]}") for found, stored in dict(versions).items())
        return
    stored = next((stored for found, stored in versions if found == fingerprint.lower()), None)
    if stored is None:
        raise SettingsError(
            f"{topics.specs} has no specification {fingerprint!r}; `guidewatch spec` lists them"
        )
    main, files = files_in(stored)
    if output is None:
        show(_as_text(files))
    else:
        show([line(str(write_files(files, output)[main]))])


def _as_text(files: Mapping[str, bytes]) -> Iterator[Text]:
    for path, data in files.items():
        yield line((f"==> {path} <==", "bold"))
        text = data.decode(encoding_of(data), errors="backslashreplace")
        yield from map(line, text.expandtabs(4).splitlines())
        yield line()


def write_files(files: Mapping[str, bytes], folder: Path) -> dict[str, Path]:
    """Keeps them where they were to each other, and inside `folder` whatever their paths say."""
    above = "/up" * max(path.split("/").count("..") for path in files)
    rooted = {path: posixpath.normpath(posixpath.join(above or "/", path)) for path in files}
    shared = posixpath.commonpath(map(posixpath.dirname, rooted.values()))
    places = {path: folder / posixpath.relpath(whole, shared) for path, whole in rooted.items()}
    try:
        if folder.is_dir() and any(folder.iterdir()):
            raise click.BadParameter(f"{folder} is not empty", param_hint="--output")
        for path, place in places.items():
            if not place.resolve().is_relative_to(folder.resolve()):
                raise SettingsError(f"the stored path {path!r} leads out of {folder}")
            place.parent.mkdir(parents=True, exist_ok=True)
            place.write_bytes(files[path])
    except OSError as error:
        raise click.BadParameter(
            f"{error.filename}: {error.strerror}", param_hint="--output"
        ) from None
    return places
