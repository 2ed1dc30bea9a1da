"""The files that a specification is read from."""

from pathlib import Path

from spec_compiler.errors import Location, SpecificationError


class Sources:
    """Keeps every file that is read, so that the specification can be read again without a disk."""

    def __init__(self, kept: dict[str, bytes] | None = None) -> None:
        self.files = kept or {}

    def read(self, path: Path, named_at: Location | None = None) -> bytes:
        name = path.as_posix()
        if name not in self.files:
            try:
                self.files[name] = path.read_bytes()
            except (OSError, ValueError) as error:
                reason = error.strerror if isinstance(error, OSError) else error
                raise SpecificationError(f"cannot read {path}: {reason}", named_at) from None
        return self.files[name]
