"""Words for the terminal and the pages, with users' text made safe to show."""

import re
from collections.abc import Mapping

# Control characters, and those that reorder text or break lines.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object) -> str:
    """With anything that a terminal or a browser would act on spelled out."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def literal(value: object) -> str:
    """An attribute's value, with booleans as conditions spell them."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def with_values(activity: str | None, attributes: Mapping[str, object]) -> str:
    values = ", ".join(f"{name} = {literal(value)}" for name, value in attributes.items())
    return (activity or "any unrelated activity") + (f" ({values})" if values else "")
