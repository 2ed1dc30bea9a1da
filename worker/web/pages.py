"""Renders the templates. Every value is escaped. Only the list has a script, to fetch itself."""

import re
from base64 import b64encode
from functools import cache, partial
from hashlib import sha256
from importlib.resources import files
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from spec_compiler import Assessment, Ban, Monitor
from spec_compiler.internal import display_of, readable, total_cost
from worker.advice import (
    BREACHES,
    GOOD_NEWS,
    TO_DO,
    Advice,
    Choice,
    advice_in,
    changes,
    further_evidence,
    held_back,
    longest_first,
    newly_overridden,
    occasion,
    plan_in_order,
    rounded_up,
    seconds_between,
    wait,
)
from worker.text import counted, lasting, literal, plain, with_names
from worker.web.history import Timeline
from worker.web.listing import Listing


def _inlined(name: str) -> tuple[Markup, str]:
    """A file's text, and how a content security policy allows it."""
    text = files(__package__).joinpath(f"templates/{name}").read_text(encoding="utf-8")
    return Markup(text), f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


_STYLE, _STYLE_SOURCE = _inlined("style.css")
_SCRIPT, _SCRIPT_SOURCE = _inlined("refresh.js")

POLICY = f"default-src 'none'; img-src data:; style-src {_STYLE_SOURCE}"
LIST_POLICY = f"{POLICY}; script-src {_SCRIPT_SOURCE}; connect-src 'self'"


def open_cases(listing: Listing, monitor: Monitor, now: str | None = None) -> str:
    """Without `now`, care is as overdue as it was at its case's latest assessment."""
    return template("cases.html").render(
        listing=listing, monitor=monitor, now=now, script=_SCRIPT, policy=LIST_POLICY
    )


def case(
    assessment: Assessment,
    monitor: Monitor,
    now: str | None = None,
    timeline: Timeline | None = None,
) -> str:
    return template("case.html").render(a=assessment, monitor=monitor, now=now, timeline=timeline)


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
    environment.globals.update(
        style=_STYLE,
        policy=POLICY,
        BREACHES=BREACHES,
        GOOD_NEWS=GOOD_NEWS,
        TO_DO=TO_DO,
        advice_in=advice_in,
        changes=changes,
        counted=counted,
        further_evidence=further_evidence,
        held_back=held_back,
        late_by=_late_by,
        longest_first=longest_first,
        newly_overridden=newly_overridden,
        occasion=occasion,
        plan_in_order=plan_in_order,
        rounded_up=rounded_up,
        total_cost=total_cost,
        wait=wait,
    )
    environment.tests.update(address=_is_address, in_force=_is_in_force)
    environment.filters.update(readable=_time, literal=_literal, named=_named, segment=segment)
    return environment


def _time(timestamp: str, monitor: Monitor) -> str:
    """The footer names the zone. Only one that may change its clocks is worth repeating."""
    return readable(timestamp, monitor.timezone).removesuffix(" UTC")


def _literal(value: object, monitor: Monitor) -> str:
    return literal(value, partial(display_of, monitor))


def _named(condition: str, monitor: Monitor) -> str:
    return with_names(condition, partial(display_of, monitor))


def _late_by(due: str, *times: str | None) -> str:
    """At the latest of the times, as a case can be ahead of the clock. Empty at the deadline."""
    seconds = max(seconds_between(due, each) for each in times)
    return lasting(seconds) if seconds else ""


def _is_in_force(advice: Advice | Choice | Ban, now: str | None) -> bool:
    """No assessment marks the end of a ban, and one that seems to last would withhold a drug."""
    return (
        isinstance(advice, Choice) or advice.until is None or not seconds_between(advice.until, now)
    )


def _is_address(source: str) -> bool:
    """Only the web's: a link of any other scheme could run a script or open a file."""
    return plain(source) == source and bool(re.fullmatch(r"(?ai:https?)://[^\s/\\]\S*", source))


def _shown(value: Any) -> Any:
    return plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value
