"""The errors that bad input raises. Each names the place and the cause."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Location:
    """A file, and a line in it where one is known."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"

    def at(self, line: int | None) -> "Location":
        return Location(self.file, line)


class GuidewatchError(Exception):
    """The root of every error that input can cause, as opposed to a bug."""

    def __init__(self, cause: str, where: Location | None = None) -> None:
        super().__init__(cause if where is None else f"{where}: {cause}")
        self.cause = cause
        self.where = where


class SpecificationError(GuidewatchError):
    """A specification cannot be read or compiled."""


class EventError(GuidewatchError):
    """An event, or a log of events, cannot be read."""


class StateError(GuidewatchError):
    """Stored case state is damaged, or belongs to another specification or a later release."""
