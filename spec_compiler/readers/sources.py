"""The files that a specification is read from."""

from pathlib import Path

from spec_compiler.errors import Location, SpecificationError

MAX_FILE_BYTES = 16 * 1024 * 1024


class Sources:
    """Keeps every file that is read, so that the specification can be read again without a disk.

    `verbatim` is how the first release read them, and so what its stored cases mean: only straight
    double quotes quote, and texts that differ in spacing or the encoding of accents are different.

    `is_stored` says that a worker has accepted these files before. Open cases depend on them, so
    they are not refused for a mistake that only a later release notices.
    """

    def __init__(
        self,
        kept: dict[str, bytes] | None = None,
        *,
        verbatim: bool = False,
        is_stored: bool = False,
    ) -> None:
        self.verbatim, self.is_stored = verbatim, is_stored
        self.files = {} if kept is None else kept

    def read(self, path: Path, named_at: Location | None = None) -> bytes:
        name = path.as_posix()
        if name not in self.files:
            try:
                with path.open("rb") as stream:
                    data = stream.read(MAX_FILE_BYTES + 1)
            except (OSError, ValueError) as error:
                reason = error.strerror if isinstance(error, OSError) else error
                raise SpecificationError(f"cannot read {path}: {reason}", named_at) from None
            if len(data) > MAX_FILE_BYTES:
                raise SpecificationError(f"{path} has more than {MAX_FILE_BYTES:,} bytes", named_at)
            self.files[name] = data
        return self.files[name]
