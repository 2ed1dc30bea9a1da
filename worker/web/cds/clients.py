"""Verifies the JWT with which a CDS client signs each call. No key is ever fetched."""

import heapq
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cryptography  # noqa: F401  PyJWT can be installed without it, and then reads no public key
import jwt

from spec_compiler import EventError
from spec_compiler.internal import encoding_of
from worker.errors import SettingsError
from worker.events.record import decode_json

LEEWAY_SECONDS = 30
LONGEST_LIFE_SECONDS = 3_600
"""A token's `jti` has to be remembered until it expires."""

_RSA = [f"{kind}{bits}" for kind in ("RS", "PS") for bits in (256, 384, 512)]
_CLAIMS = ["iss", "aud", "exp", "iat", "jti"]


class Clients:
    def __init__(self, keys: Path, issuers: Sequence[str], url: str) -> None:
        """`url` is the one under which clients know the worker's port."""
        self._keys = _keys_in(keys)
        self._issuers = list(issuers)
        self._url = url.rstrip("/").removesuffix("/cds-services")
        self._used: set[tuple[str, str]] = set()
        self._expiries: list[tuple[float, tuple[str, str]]] = []

    def fault_in(self, token: str, path: str) -> str | None:
        """Why the token does not let a call to `path` in. It lets only one in."""
        try:
            if (key := self._keys.get(jwt.get_unverified_header(token).get("kid", ""))) is None:
                return "its kid is not among the keys"
            claims = jwt.decode(
                token,
                *key,
                audience=self._url + path,
                issuer=self._issuers,
                leeway=LEEWAY_SECONDS,
                options={"require": _CLAIMS},
            )
        except jwt.InvalidAudienceError:
            return f"its aud must be {self._url}{path}"
        except (jwt.PyJWTError, UnicodeError) as error:
            return str(error)
        now, expiry, name = time.time(), int(claims["exp"]), (claims["iss"], claims["jti"])
        while self._expiries and self._expiries[0][0] < now - LEEWAY_SECONDS:
            self._used.remove(heapq.heappop(self._expiries)[1])
        if expiry > now + LONGEST_LIFE_SECONDS + LEEWAY_SECONDS:
            return "it must expire within an hour"
        if name in self._used:
            return "its jti has been used before"
        self._used.add(name)
        heapq.heappush(self._expiries, (expiry, name))
        return None


def _keys_in(path: Path) -> dict[str, tuple[Any, list[str]]]:
    """By `kid`, each with the algorithms that it may be used for."""
    data = path.read_bytes()
    try:
        document = decode_json(data.decode(encoding_of(data)).encode())
    except (EventError, UnicodeError) as error:
        raise SettingsError(f"{path} is no JWK Set: {error}") from None
    listed = document.get("keys", [document]) if isinstance(document, dict) else None
    keys: dict[str, tuple[Any, list[str]]] = {}
    for number, given in enumerate(listed if isinstance(listed, list) else (), 1):
        place = f"{path}: key {number}"
        if not isinstance(given, dict) or not isinstance(kid := given.get("kid"), str) or not kid:
            raise SettingsError(f"{place} has no kid")
        if given.get("use") == "enc":
            continue
        if given.get("kty") not in ("RSA", "EC", "OKP") or "d" in given:
            raise SettingsError(f"{place} must be a public key, of RSA or an elliptic curve")
        if kid in keys:
            raise SettingsError(f"{place} has the kid of another")
        try:
            key = jwt.PyJWK(given)
        except (jwt.PyJWTError, ValueError, TypeError, KeyError) as error:
            raise SettingsError(f"{place} cannot be read: {error}") from None
        is_open = given["kty"] == "RSA" and "alg" not in given
        keys[kid] = key.key, _RSA if is_open else [key.algorithm_name]
    if not keys:
        raise SettingsError(f'{path} has no key for signatures; it should be like {{"keys": […]}}')
    return keys
