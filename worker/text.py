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


def lasting(seconds: float) -> str:
    """In its two largest units, rounded down: `45 s`, `35 min`, `2 h 5 min` or `3 d 4 h`."""
    minutes = int(seconds // 60)
    if not minutes:
        return f"{int(seconds)} s" if seconds >= 1 else "under 1 s"
    days, hours = divmod(minutes // 60, 24)
    parts = ((days, "d"), (hours, "h")) if days else ((hours, "h"), (minutes % 60, "min"))
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def literal(value: object) -> str:
    """An attribute's value, with booleans as conditions spell them."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def with_values(activity: str | None, attributes: Mapping[str, object]) -> str:
    values = ", ".join(f"{name} = {literal(value)}" for name, value in attributes.items())
    return (activity or "any unrelated activity") + (f" ({values})" if values else "")
