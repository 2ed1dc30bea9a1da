"""Renders the templates. Every value is escaped, and no page has a script or fetches anything."""

import re
from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from spec_compiler import Assessment, Monitor
from spec_compiler.internal import readable
from worker.advice import advice_in, changes, further_evidence, wait
from worker.text import counted, literal, plain
from worker.web.listing import Listing

_STYLE = files(__package__).joinpath("templates/style.css").read_text(encoding="utf-8")
_STYLE_DIGEST = b64encode(sha256(_STYLE.encode()).digest()).decode()

POLICY = f"default-src 'none'; img-src data:; style-src 'sha256-{_STYLE_DIGEST}'"


def open_cases(listing: Listing, monitor: Monitor) -> str:
    return template("cases.html").render(listing=listing, monitor=monitor)


def case(assessment: Assessment, monitor: Monitor) -> str:
    return template("case.html").render(a=assessment, monitor=monitor)


def refusal(title: str, reason: str, *, may_pass: bool = False) -> str:
    """One that may pass tries again by itself, so that a screen on a wall outlasts a rebalance."""
    return template("refusal.html").render(title=title, reason=reason, may_pass=may_pass)


def segment(case_id: str) -> str:
    """As one piece of a path."""
    return quote(case_id, safe="", errors="surrogatepass")


def template(name: str) -> Template:
    return _environment().get_template(name)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(style=Markup(_STYLE), policy=POLICY, counted=counted)
    environment.globals.update(
        advice_in=advice_in, changes=changes, further_evidence=further_evidence, wait=wait
    )
    environment.tests.update(address=_is_address)
    environment.filters.update(readable=_time, literal=literal, segment=segment)
    return environment


def _time(timestamp: str, monitor: Monitor) -> str:
    """The footer names the zone. Only one that may change its clocks is worth repeating."""
    return readable(timestamp, monitor.timezone).removesuffix(" UTC")


def _is_address(source: str) -> bool:
    """Only the web's: a link of any other scheme could run a script or open a file."""
    return plain(source) == source and bool(re.fullmatch(r"(?ai:https?)://[^\s/\\]\S*", source))


def _shown(value: Any) -> Any:
    return plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value
