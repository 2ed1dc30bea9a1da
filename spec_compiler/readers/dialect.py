"""What a model file does not say about itself, and so a manifest has to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from spec_compiler.errors import Location
from spec_compiler.readers.vocabulary import TRACE_MODE, Vocabulary


@dataclass(frozen=True, slots=True)
class Dialect:
    """Names come with the place where they were given, in case the file has no such thing."""

    primed: bool = False
    silent: Mapping[str, Location] = field(default_factory=dict)
    final_marking: Sequence[tuple[str, Location]] = ()
    precedence: str | None = None
    verbatim: bool = False
    """See `Sources`."""
    vocabulary: Vocabulary = TRACE_MODE
