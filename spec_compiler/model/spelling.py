"""Names that look the same, and hints for one that is nearly right."""

from collections.abc import Iterable
from difflib import get_close_matches
from unicodedata import normalize


def canonical(text: str) -> str:
    """One spelling for all that differ only in spacing or in how accents are encoded."""
    return " ".join(normalize("NFC", text).split())


def skeleton(name: str) -> str:
    """What is left of a name without its case, its punctuation and the width of its letters."""
    return "".join(filter(str.isalnum, normalize("NFKC", name).casefold()))


def suggestion(name: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """A clause to append to an error, naming the closest of `known`; empty if none is close."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold()[:200], by_folded, n=1, cutoff=likeness)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""
