"""Makes each resource stand alone, by copying into it what it needs of those that it refers to.

A reference is resolved in its own Bundle, against its entry's base. Beyond that it can only mean a
resource of the file that has the same address, or one that is in no Bundle.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import parse_qsl

from spec_compiler import EventError
from spec_compiler.internal import DRUGS, RESOURCES
from worker.events.feeds.items import in_order
from worker.events.fhir.drugs import drug_link, ingredient_link
from worker.events.fhir.elements import Json, field, items, one_or_more, text
from worker.events.fhir.resources import Entry, carried, carry, id_in, literal
from worker.events.fhir.statuses import rank_of

_SUBJECTS = {"subject": "Patient", "patient": "Patient"}
_LINKS = _SUBJECTS | {"encounter": "Encounter", "context": "Encounter"}
_MOST_INGREDIENTS = 100


def identifier_in(link: Json) -> tuple[str, str] | None:
    """The system and the value by which a logical or a conditional reference names its target."""
    if (query := text(link, "reference").partition("?")[2]) and "&" not in query:
        for name, token in parse_qsl(query.replace("+", "%2B")):
            if name == "identifier":
                system, _, value = token.rpartition("|")
                return system, value
    given = field(link, "identifier", dict)
    return (text(given, "system"), text(given, "value")) if text(given, "value") else None


def resolve(entries: Sequence[Entry]) -> None:
    """Changes the resources. A fault is left for the mapping to report, if the resource matters."""
    index = _Index(entries)
    for entry in entries:
        resource = entry.resource
        if entry.kind in (*RESOURCES, "Patient") and not entry.fault:
            with suppress(EventError):
                if entry.base and not carried(resource, "fullUrl"):
                    carry(resource, "fullUrl", valueUri=entry.url)
                if carried(resource, "deleted"):
                    index.recall_subject(entry)
                for name, kind in _LINKS.items():
                    if isinstance(link := resource.get(name), dict):
                        index.settle(link, kind, entry)
                for each in items(resource, "link") if entry.kind == "Patient" else ():
                    index.settle(field(each, "other", dict) or {}, "Patient", entry)
                if entry.kind in DRUGS:
                    index.contain_drug(entry)


class _Index:
    def __init__(self, entries: Sequence[Entry]) -> None:
        self._found: dict[tuple[object, ...], list[Entry]] = defaultdict(list)
        for entry in entries:
            if not entry.fault and not carried(entry.resource, "deleted"):
                self._add(entry)

    def _add(self, entry: Entry) -> None:
        kind, found = entry.kind, self._found
        name = f"{kind}/{entry.resource.get('id') or id_in(entry.url or '')}"
        found[entry.bundle, name].append(entry)
        if entry.base:
            found[entry.base, name].append(entry)
        elif entry.url and not literal(entry.url):
            found[entry.bundle, entry.url].append(entry)
            found[kind, entry.url].append(entry)
        if kind in ("Patient", "Encounter", "Medication"):
            with suppress(EventError):
                for each in one_or_more(entry.resource, "identifier"):
                    for system in {text(each, "system"), ""}:
                        found[entry.bundle, kind, system, text(each, "value")].append(entry)

    def settle(self, link: Json, kind: str, entry: Entry) -> None:
        """Spells the reference by id, with its server and with who the patient is."""
        reference = text(link, "reference")
        local = [e for e in items(entry.resource, "contained") if f"#{e.get('id')}" == reference]
        if target := self._target(link, kind, entry):
            resource, base = target.resource, target.base
            if found := resource.get("id") or id_in(target.url or ""):
                reference = f"{target.kind}/{found}"
            is_local = not (resource.get("id") or literal(target.url or ""))
            if target.kind == "Patient" and (is_local or carried(resource, "local")):
                carry(link, "local")
        else:
            resource, base = local[0] if local else {}, None
        named = literal(text(link, "reference"))
        base = base or (named and named["base"]) or (None if target else entry.base)
        if named := literal(reference):
            link["reference"] = "/".join(filter(None, (base, named["type"], named["id"])))
        if resource.get("resourceType") == "Patient":
            for identifier in one_or_more(resource, "identifier"):
                kept = {name: text(identifier, name) for name in ("system", "value", "use")}
                carry(link, "identifier", valueIdentifier={n: v for n, v in kept.items() if v})
            for name in ("birthDate", "gender"):
                if name in resource:
                    carry(link, name, valueString=resource[name])

    def recall_subject(self, entry: Entry) -> None:
        """A deletion has no body, but an earlier version may be at hand."""
        link = {"reference": f"{entry.kind}/{entry.resource['id']}"}
        if earlier := self._target(link, entry.kind, entry):
            for name, kind in _LINKS.items():
                if isinstance(earlier.resource.get(name), dict):
                    entry.resource[name] = dict(earlier.resource[name])
                    self.settle(entry.resource[name], kind, earlier)

    def contain_drug(self, entry: Entry) -> None:
        """Each drug and ingredient gets an id of its own, as those of two containers can clash."""
        if (link := drug_link(entry.resource)) is None:
            return
        copies: dict[int, Json] = {}
        waiting = [(link, entry)]
        while waiting and len(copies) < _MOST_INGREDIENTS:
            link, holder = waiting.pop()
            reference = text(link, "reference")
            local = items(holder.resource, "contained")
            source = next((each for each in local if f"#{each.get('id')}" == reference), None)
            if source is None:
                target = self._target(link, "Medication", holder)
                if target is None:
                    continue
                source, holder = target.resource, target
            if id(source) not in copies:
                copy = {name: value for name, value in source.items() if name != "contained"}
                copy["id"] = f"drug.{len(copies)}"
                copy["ingredient"] = [_copied(each) for each in items(source, "ingredient")]
                copies[id(source)] = copy
                links = map(ingredient_link, copy["ingredient"])
                waiting += [(each, holder) for each in links if each is not None]
            link["reference"] = f"#{copies[id(source)]['id']}"
        if copies:
            local = items(entry.resource, "contained")
            kept = [each for each in local if id(each) not in copies]
            entry.resource["contained"] = [*copies.values(), *kept]

    def _target(self, link: Json, kind: str, entry: Entry) -> Entry | None:
        reference, found = text(link, "reference"), self._found
        if named := literal(reference):
            name, base = f"{named['type']}/{named['id']}", named["base"] or entry.base
            near = [e for e in found.get((entry.bundle, name), ()) if not base or e.base == base]
            # One without an address is of the same server as whatever stands beside it.
            is_at_home = entry.base in (None, base)
            scopes = (entry.bundle, None) if is_at_home else ()
            bare = ([e for e in found.get((s, name), ()) if not e.base] for s in scopes)
            versions = near or found.get((base or "", name)) or next(filter(None, bare), [])
            asked = [e for e in versions if _version(e) == named["version"]]
            return _newest(asked if named["version"] and asked else versions)
        # A patient whom only another Bundle of the file has still keeps one case id.
        elsewhere = None if kind == "Medication" else found.get((kind, reference))
        if candidates := found.get((entry.bundle, reference)) or elsewhere:
            return _newest(candidates)
        if link.get("type", kind) == kind and (identifier := identifier_in(link)):
            scopes = (entry.bundle, None)
            return _newest(
                next(filter(None, (found.get((s, kind, *identifier)) for s in scopes)), [])
            )
        return None


def _copied(element: Json) -> Json:
    return {name: _copied(v) if isinstance(v, dict) else v for name, v in element.items()}


def _version(entry: Entry) -> str:
    return text(field(entry.resource, "meta", dict), "versionId")


def _newest(candidates: Sequence[Entry]) -> Entry | None:
    """`None` if they are not versions of one thing, or are drugs with no telling which is meant."""
    if len(candidates) < 2:
        return next(iter(candidates), None)
    if len({(each.base, str(each.resource.get("id") or each.url)) for each in candidates}) > 1:
        return None
    ranks = [rank_of(each.resource) for each in candidates]
    last = in_order(ranks)[-1]
    newest = candidates[last]
    rivals = [
        e.resource for e, r in zip(candidates, ranks, strict=True) if not r.against(ranks[last])
    ]
    is_unclear = any(
        each.get(name) != newest.resource.get(name)
        for each in rivals
        for name in ("code", "ingredient")
    )
    return None if is_unclear else newest
