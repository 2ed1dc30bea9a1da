"""Durations on the command line."""

import re
from typing import Any

import click

from spec_compiler.internal import SECONDS_IN


class Duration(click.ParamType):
    """In seconds."""

    name = "duration"

    def __init__(self, *, may_be_zero: bool = False) -> None:
        self._may_be_zero = may_be_zero

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        match = re.fullmatch(r"([0-9]{1,8}(?:\.[0-9]{1,6})?)([smhd])", str(value))
        if not match or not (float(match[1]) or self._may_be_zero):
            self.fail(f"expected a duration such as 90s, 15m, 12h or 7d, not {value!r}", param, ctx)
        return float(match[1]) * SECONDS_IN[match[2]]
