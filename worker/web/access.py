"""Who may read cases: anyone with the token or, if there is none, only this machine.

A CDS Hooks client may bring a JWT instead. To change a case, it must bring one or the other.
"""

import hmac
from base64 import b64decode
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address

from aiohttp import web

from worker.text import plain

Verifier = Callable[[str, str], str | None]
"""From a JWT and the path that it came to, to what is wrong with it."""


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host.lower() == "localhost"


class Access:
    def __init__(self, host: str, token: str | None, verifier: Verifier | None = None) -> None:
        self._token = token
        self._verifier = verifier
        self.can_authenticate = token is not None or verifier is not None
        self.is_off = token is None and not is_loopback(host)

    def check(self, request: web.Request) -> None:
        """Raises the refusal."""
        if self.is_off:
            raise web.HTTPNotFound(
                text="cases are served beyond loopback only if GUIDEWATCH_HTTP_TOKEN is set"
            )
        if self._token is None:
            # A web page elsewhere can point its own name at 127.0.0.1, and would then be let in.
            if not is_loopback(_named_host(request)):
                raise web.HTTPForbidden(text="without a token, ask for localhost or 127.0.0.1")
        elif not self._has_token(request):
            raise web.HTTPUnauthorized(
                text="send `Authorization: Bearer TOKEN`, or give a browser the token as password",
                headers=[
                    ("WWW-Authenticate", f'{s} realm="guidewatch"') for s in ("Bearer", "Basic")
                ],
            )

    def check_client(self, request: web.Request, *, changes: bool) -> None:
        """Raises the refusal of a CDS Hooks call."""
        if self._verifier is not None and not self._has_token(request):
            offered = _offered(request).decode(errors="replace")
            if fault := self._verifier(offered, request.path) if offered else "there is none":
                raise web.HTTPUnauthorized(
                    text=f"send `Authorization: Bearer JWT`; {plain(fault)}",
                    headers={"WWW-Authenticate": 'Bearer realm="guidewatch"'},
                )
        elif not self.can_authenticate and (changes or self.is_off):
            raise web.HTTPForbidden(text="this needs --cds-keys or GUIDEWATCH_HTTP_TOKEN to be set")
        else:
            self.check(request)

    def credentials(self) -> dict[str, str]:
        """The headers with which to ask another worker."""
        return {} if self._token is None else {"Authorization": f"Bearer {self._token}"}

    def _has_token(self, request: web.Request) -> bool:
        token = self._token
        return token is not None and hmac.compare_digest(_offered(request), token.encode())


def _named_host(request: web.Request) -> str:
    try:
        return request.url.host or ""
    except ValueError:
        return ""


def _offered(request: web.Request) -> bytes:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return b64decode(value).partition(b":")[2]
    return value.strip().encode(errors="replace") if scheme.lower() == "bearer" else b""
