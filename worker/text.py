"""Words for the terminal and the pages, with users' text made safe to show."""

import re
from collections.abc import Callable, Mapping

# Control characters, and those that reorder text or break lines.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_QUOTED = re.compile(r'"((?:[^"\\]|\\.)*)"')

Display = Callable[[object], str | None]
"""What a value is called, if it is a code that has a name."""


def no_display(_value: object) -> None:
    return None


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


def literal(value: object, display: Display = no_display) -> str:
    """An attribute's value, with booleans as conditions spell them."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return _named(text, display(value))


def with_values(
    activity: str | None, attributes: Mapping[str, object], display: Display = no_display
) -> str:
    values = ", ".join(f"{name} = {literal(value, display)}" for name, value in attributes.items())
    return (activity or "any unrelated activity") + (f" ({values})" if values else "")


def with_names(condition: str, display: Display) -> str:
    """With the name of each code after it."""
    return _QUOTED.sub(lambda quoted: _named(quoted[0], display(quoted[1])), condition)


def _named(code: str, name: str | None) -> str:
    return f"{code} ({name})" if name else code
