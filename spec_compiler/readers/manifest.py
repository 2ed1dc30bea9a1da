"""Reads the TOML manifest that names a specification's components."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.specification import Component, Specification
from spec_compiler.model.spelling import canonical, suggestion
from spec_compiler.model.terms import happening, is_standing
from spec_compiler.readers.class_slips import class_notes
from spec_compiler.readers.classes import read_classes
from spec_compiler.readers.components import COMPONENT_KEYS, condition_at, read_components
from spec_compiler.readers.feed_mappings import read_fhir_mapping, read_hl7_mapping
from spec_compiler.readers.forms import FORM_KEYS
from spec_compiler.readers.includes import read_with_includes
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.states import States
from spec_compiler.readers.toml import Table
from spec_compiler.readers.vocabulary import TRACE_MODE

_SETTINGS = {"mode": str, "ends_on": str, "stops_on": str, "timezone": str}
"""Of the whole specification. An included file may only repeat them."""
_TOP_KEYS = {
    "name": str,
    **_SETTINGS,
    "include": list,
    "observed": list,
    "chosen": list,
    "unplanned": list,
    "component": list,
    "classes": dict,
    "states": dict,
    "aliases": dict,
    "fhir": dict,
    "hl7": dict,
}
_CONTINUOUS_KEYS = ("stops_on", "overdue", "while", "states", "chosen", *FORM_KEYS)


def read_manifest(path: Path, sources: Sources) -> Specification:
    top = read_with_includes(path, sources, _check_top, _SETTINGS)
    continuous = _is_continuous(top)
    _check_mode(top, continuous)
    classes, spellings, displays = read_classes(top.table("classes"), sources)
    states = States(top.table("states"), classes, is_stored=sources.is_stored)
    vocabulary = states.vocabulary if continuous else TRACE_MODE
    seen: Counter[str] = Counter()
    components = []
    for table in top.entries("component"):
        _check_place(table)
        _check_mode(table, continuous)
        components += read_components(table, sources, vocabulary, seen)
    ends_on, stops_on = (
        condition_at(top, vocabulary, key) if key in top.values else None
        for key in ("ends_on", "stops_on")
    )
    if ends_on is not None and is_standing(ends_on):
        raise SpecificationError(
            "only an event can close a case, so ends_on must name one; stops_on lifts every rule",
            top.at("ends_on"),
        )
    plain = Specification(
        top.values.get("name", path.stem),
        tuple(components),
        top.where,
        ends_on,
        continuous=continuous,
        stops_on=stops_on and happening(stops_on),
        classes=classes,
        spellings=vocabulary.spellings | spellings,
        displays=displays,
        states=states.all,
    )

    tables = [top, *top.entries("component")]
    observed, chosen = (_marked(tables, key, plain.attributes()) for key in ("observed", "chosen"))
    for name in sorted(chosen.keys() & observed.keys()):
        raise SpecificationError(
            f"{name!r} cannot be chosen, as it is observed at {observed[name]}", chosen[name]
        )
    aliases = top.table("aliases")
    aliases.check({"activities": dict, "attributes": dict})
    unplanned, unused = _unplanned(top, plain.activities())
    return replace(
        plain,
        components=_with_notes(components, [*unused, *class_notes(top.table("classes"), classes)]),
        activity_aliases=_aliases(aliases.table("activities"), plain.activities()),
        attribute_aliases=_aliases(aliases.table("attributes"), plain.attributes()),
        fhir=read_fhir_mapping(top.table("fhir"), plain) if "fhir" in top.values else None,
        hl7=read_hl7_mapping(top.table("hl7"), plain) if "hl7" in top.values else None,
        observed=frozenset(observed),
        chosen=frozenset(chosen),
        unplanned=unplanned,
        timezone=timezone_named(top.values.get("timezone", "UTC"), top.at("timezone")),
    )


def timezone_named(name: str, where: Location | None = None) -> tzinfo:
    if name == "UTC":
        return UTC
    known = available_timezones() - {"localtime", "Factory"}  # these differ between machines
    if name not in known:
        hint = suggestion(name, known) or '; write one such as "Europe/London"'
        raise SpecificationError(f"there is no time zone named {name!r}{hint}", where)
    return ZoneInfo(name)


def _is_continuous(top: Table) -> bool:
    if (mode := top.values.get("mode", "trace")) not in ("trace", "continuous"):
        raise SpecificationError(
            f'mode must be "continuous" or "trace", not {mode[:60]!r}', top.at("mode")
        )
    return bool(mode == "continuous")


def _check_mode(table: Table, continuous: bool) -> None:
    for key in () if continuous else _CONTINUOUS_KEYS:
        if key in table.values:
            raise SpecificationError(
                f'{key} needs mode = "continuous" at the top of the manifest', table.at(key)
            )


def _marked(tables: list[Table], key: str, known: Collection[str]) -> dict[str, Location]:
    """The attributes that any of the tables lists under `key`, each with its place."""
    marked = {name: at for table in tables for name, at in table.places(key).items()}
    for name, where in marked.items():
        if name not in known:
            hint = suggestion(name, known)
            raise SpecificationError(f"no component uses the attribute {name!r}{hint}", where)
    return marked


def _unplanned(top: Table, known: Collection[str]) -> tuple[frozenset[str], list[str]]:
    """The listed activities that are used, and a warning of each other. Files share such lists."""
    used, listed = set(map(canonical, known)), top.places("unplanned")
    notes = [
        f"{where}: no component uses {name!r}, which is in `unplanned`{suggestion(name, known)}"
        for name, where in listed.items()
        if canonical(name) not in used
    ]
    return frozenset(map(canonical, listed)) & used, notes


def _with_notes(components: Sequence[Component], notes: Sequence[str]) -> tuple[Component, ...]:
    """A monitor gathers its notes from the components, so the first one carries the manifest's."""
    first, *others = components
    return replace(first, model=replace(first.model, notes=(*notes, *first.model.notes))), *others


def _check_top(top: Table) -> None:
    for key in top.values:
        if key in COMPONENT_KEYS and key not in _TOP_KEYS:
            raise SpecificationError(
                f"{key} belongs to a component: put a line [[component]] above it and its name",
                top.at(key),
            )
    top.check(_TOP_KEYS)


def _check_place(table: Table) -> None:
    for key in (*_SETTINGS, "include", "unplanned"):
        if key in table.values and key not in COMPONENT_KEYS:
            raise SpecificationError(
                f"{key} belongs to the whole specification: put it above the first [[component]]",
                table.at(key),
            )


def _aliases(table: Table, known: Collection[str]) -> dict[str, str]:
    table.check(dict.fromkeys(table.values, str))
    for alias, name in table.values.items():
        if name not in known:
            hint = suggestion(name, known)
            raise SpecificationError(f"no component uses {name!r}{hint}", table.at(alias))
        if alias in known:
            raise SpecificationError(f"a component uses {alias!r} itself", table.at(alias))
    return dict(table.values)
