"""Attribute types, and how an event's value is read as each of them."""

import math
import re
from enum import StrEnum

Value = bool | int | float | str

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLE_NUMBER = re.compile(r"[+-]?\d{1,400}", re.ASCII)
_BOOLEANS = {"true": True, "false": False}


class Kind(StrEnum):
    """The type that a test expects of an attribute."""

    BOOLEAN = "boolean"
    INTEGER = "integer"
    NUMBER = "number"
    TEXT = "text"

    @property
    def numeric(self) -> bool:
        return self in (Kind.INTEGER, Kind.NUMBER)


def as_number(value: object) -> int | float | None:
    """The finite number that `value` is or spells, as an `int` if it is whole."""
    if isinstance(value, str):
        if _WHOLE_NUMBER.fullmatch(value):
            return int(value)
        value = float(value) if _NUMBER.fullmatch(value) else None
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() and abs(value) <= 2**53 else value
    return value if isinstance(value, int) and not isinstance(value, bool) else None


def as_text(value: object) -> str | bool | None:
    """The text that `value` is. Booleans are two special texts: `"TRUE"` equals `True`."""
    if isinstance(value, str):
        return _BOOLEANS.get(value.lower(), value)
    return value if isinstance(value, bool) else None


def read_as(kind: Kind, value: object) -> Value | None:
    """`value` as a `kind`, or `None` if it has the wrong type."""
    if kind.numeric:
        number = as_number(value)
        return None if number is None or (kind is Kind.INTEGER and number % 1) else number
    text = as_text(value)
    return text if kind is Kind.TEXT or isinstance(text, bool) else None


def kind_of(constant: Value) -> Kind:
    """The type of an undeclared attribute that is compared with `constant`."""
    if isinstance(constant, bool):
        return Kind.BOOLEAN
    return Kind.TEXT if isinstance(constant, str) else Kind.NUMBER
