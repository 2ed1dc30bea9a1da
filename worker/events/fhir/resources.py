"""Takes the resources out of their Bundles and reports."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from spec_compiler import EventError
from spec_compiler.internal import RESOURCES, Location
from worker.events.feeds.items import digest
from worker.events.fhir.elements import Json, concept, field, items, text

_OWN_EXTENSION = "urn:guidewatch:"
"""Starts the URLs of those that carry what a resource needed of its Bundle."""

_LITERAL = re.compile(
    r"(?:(?P<base>.*)/)?(?P<type>[A-Z]\w+)/(?P<id>[^/?]+)(?:/_history/(?P<version>[^/]+))?"
)
_LONGEST_URL = 700
_INHERITED = (
    *("subject", "encounter", "context", "meta", "contained", "modifierExtension"),
    "issued",
)
_FULL = "the subscription has to send whole resources (full-resource)"


class Entry(NamedTuple):
    resource: Json
    url: str | None
    where: Location | None
    bundle: object = None
    """The same for the entries of one Bundle, in which their references are resolved."""
    fault: str | None = None
    """Why there is nothing to read, if there should be."""
    place: float = 0
    """Sorts it in time."""
    after: str | None = None
    """The latest time that its file has before it."""

    @property
    def kind(self) -> str:
        return str(self.resource["resourceType"])

    @property
    def is_bodiless(self) -> bool:
        return self.fault is not None and self.fault.endswith(_FULL)

    @property
    def base(self) -> str | None:
        """The address of its server."""
        return found["base"] if (found := literal(self.url or "")) else None

    @property
    def name(self) -> str:
        named = (self.resource[key] for key in ("resourceType", "id") if key in self.resource)
        return "/".join(str(each)[:70] for each in named)

    def error(self, cause: str) -> EventError:
        return EventError(f"{self.name}: {cause}", self.where)


def literal(reference: str) -> re.Match[str] | None:
    """The parts of a reference by id."""
    is_plain = 0 < len(reference) <= _LONGEST_URL and "?" not in reference
    return _LITERAL.fullmatch(reference) if is_plain else None


def id_in(url: str) -> str:
    return found["id"] if (found := literal(url)) else url.rpartition(":")[2]


def carried(holder: Json | None, name: str) -> list[Json]:
    if not holder or "extension" not in holder:
        return []
    return [each for each in items(holder, "extension") if each.get("url") == _OWN_EXTENSION + name]


def carry(holder: Json, name: str, **value: object) -> None:
    holder["extension"] = [*items(holder, "extension"), {"url": _OWN_EXTENSION + name, **value}]


def entries(
    document: Json, where: Location | None, url: str | None = None, bundle: object = None
) -> Iterator[Entry]:
    """The resource itself, or all those of a Bundle. One that is malformed holds up no other."""
    this = Entry(document, url, where, bundle)
    try:
        if field(document, "resourceType", str) is None:
            raise EventError("a FHIR resource needs a resourceType")
        if this.kind == "Bundle":
            found = list(_in_bundle(document, where))
        else:
            addresses = [text(each, "valueUri") for each in carried(document, "fullUrl")]
            url = url or next(iter(addresses), None)
            if "id" not in document and url and this.kind in RESOURCES:
                document["id"] = id_in(url)
                if not literal(url):
                    carry(document, "local")
            found = [this := this._replace(url=url), *_results_in(this)]
    except EventError as error:
        found = [this._replace(resource={"resourceType": "Resource"} | document, fault=error.cause)]
    yield from found


def _in_bundle(document: Json, where: Location | None) -> Iterator[Entry]:
    scope, listed = object(), items(document, "entry")
    # A history lists the newest version first.
    for entry in reversed(listed) if document.get("type") == "history" else listed:
        resource, request = field(entry, "resource", dict), field(entry, "request", dict)
        url = field(entry, "fullUrl", str)
        named = literal(url or "") or literal(text(request, "url"))
        if resource is not None:
            if resource.get("resourceType") == "Patient" and text(request, "ifNoneExist"):
                carry(resource, "local")
            yield from entries(resource, where, url or (named[0] if named else None), scope)
        elif named and named["type"] in RESOURCES:
            stub = {"resourceType": named["type"], "id": named["id"]}
            if text(request, "method") == "DELETE":
                yield Entry(stub | _deletion(field(entry, "response", dict)), url, where, scope)
            elif text(request, "method") not in ("GET", "HEAD"):
                yield Entry(stub, url, where, scope, f"the entry has no body; {_FULL}")
    if len(listed) == 1 and _notifies(field(listed[0], "resource", dict) or {}):
        yield Entry({"resourceType": "Bundle"}, None, where, scope, f"it is empty; {_FULL}")


def _deletion(response: Json | None) -> Json:
    meta = {
        "versionId": text(response, "etag").removeprefix("W/").strip('"') or None,
        "lastUpdated": text(response, "lastModified") or None,
    }
    carry(deletion := {"status": "entered-in-error", "meta": meta}, "deleted")
    return deletion


def _notifies(status: Json) -> bool:
    kinds = [status.get("type"), *(each.get("valueCode") for each in items(status, "parameter"))]
    return "event-notification" in kinds


def _results_in(entry: Entry) -> Iterator[Entry]:
    """The results that a report or a panel contains. What they leave out is as in the report."""
    report = entry.resource
    if entry.kind not in ("DiagnosticReport", "Observation") or "contained" not in report:
        return
    inner = [
        each for each in items(report, "contained") if each.get("resourceType") == "Observation"
    ]
    links = [
        *items(report, "result"),
        *(link for each in (report, *inner) for link in items(each, "hasMember")),
    ]
    named = {text(each, "reference") for each in links}
    seen: Counter[str] = Counter()
    for result in (each for each in inner if f"#{each.get('id')}" in named):
        is_timed = any(name.startswith("effective") for name in result)
        inherited = {
            name: value
            for name, value in report.items()
            if name in _INHERITED or (name.startswith("effective") and not is_timed)
        }
        inherited["contained"] = [
            e for e in report["contained"] if e.get("resourceType") == "Patient"
        ]
        # Its own id holds only within this version of the report, so it goes by its code.
        code = digest(sorted(each[:2] for each in concept(result, "code").codes))[:8]
        seen[code] += 1
        own = {"id": f"{report.get('id') or digest(report)}.{code}.{seen[code]}"}
        if report.get("status") in ("entered-in-error", "cancelled"):
            own["status"] = report["status"]
        url = entry.base and f"{entry.base}/Observation/{own['id']}"
        yield entry._replace(resource=inherited | result | own, url=url)
