"""MessagePack that gives back any number and any text as it was.

A number that MessagePack cannot hold is the extension type 1, with `numerator/denominator` in
hexadecimal.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import msgpack

from spec_compiler.model.relations import plainest

_RATIO = 1


_plainly = msgpack.Packer(unicode_errors="surrogatepass").pack
"""It never calls back into Python, so threads can share it."""


def packed(value: object) -> bytes:
    try:
        return _plainly(value)
    except (TypeError, OverflowError):
        return msgpack.packb(value, default=_packable, unicode_errors="surrogatepass")


def _packable(value: object) -> object:
    if isinstance(value, int | Fraction):
        return msgpack.ExtType(_RATIO, f"{value.numerator:x}/{value.denominator:x}".encode())
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"cannot store a {type(value).__name__}")


def _ratio(code: int, data: bytes) -> object:
    if code != _RATIO:
        raise ValueError(f"unknown extension type {code}")
    numerator, denominator = data.split(b"/")
    return plainest(Fraction(int(numerator, 16), int(denominator, 16)))


READING: dict[str, Any] = {
    "use_list": False,
    "ext_hook": _ratio,
    "unicode_errors": "surrogatepass",
    "strict_map_key": False,
}


def unpacked(data: bytes) -> Any:
    """Arrays come back as tuples."""
    return msgpack.unpackb(data, **READING)
