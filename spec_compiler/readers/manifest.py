"""Reads the TOML manifest that names a specification's components."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import get_args
from zoneinfo import ZoneInfo, available_timezones

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import Formula
from spec_compiler.model.specification import Component, Constraint, Model, Severity, Specification
from spec_compiler.model.spelling import canonical, suggestion
from spec_compiler.readers.declare import read_declare_line
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.expressions import parse_typed
from spec_compiler.readers.fhir_mapping import read_fhir_mapping
from spec_compiler.readers.includes import read_with_includes
from spec_compiler.readers.model_files import NET_SUFFIXES, read_model, split
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.toml import Table

_SETTINGS = {"mode": str, "ends_on": str, "stops_on": str, "timezone": str}
"""Of the whole specification. An included file may only repeat them."""
_TOP_KEYS = {
    "name": str,
    **_SETTINGS,
    "include": list,
    "observed": list,
    "unplanned": list,
    "component": list,
    "aliases": dict,
    "fhir": dict,
}
_CONTINUOUS_KEYS = ("stops_on", "overdue")
_SOURCES = ("file", "declare", "formula")
_COMPONENT_KEYS = {
    "name": str,
    "cost": int,
    **dict.fromkeys((*_SOURCES, "starts_on", "description", "guards", "precedence"), str),
    "severity": str,
    "source": str,
    "stops_on": str,
    "overdue": bool,
    "split": bool,
    "observed": list,
    "silent": list,
    "final_marking": list,
}


def read_manifest(path: Path, sources: Sources) -> Specification:
    top = read_with_includes(path, sources, _check_top, _SETTINGS)
    seen: Counter[str] = Counter()
    components, continuous = [], _is_continuous(top)
    for table in top.entries("component"):
        _check(table)
        _check_mode(table, continuous)
        components += _components(table, _model(table, sources), seen)
    name, ends_on = top.values.get("name", path.stem), _condition(top, "ends_on")
    _check_mode(top, continuous)
    plain = Specification(
        name,
        tuple(components),
        top.where,
        ends_on,
        continuous=continuous,
        stops_on=_condition(top, "stops_on"),
    )

    aliases = top.table("aliases")
    aliases.check({"activities": dict, "attributes": dict})
    return replace(
        plain,
        activity_aliases=_aliases(aliases.table("activities"), plain.activities()),
        attribute_aliases=_aliases(aliases.table("attributes"), plain.attributes()),
        fhir=read_fhir_mapping(top.table("fhir")) if "fhir" in top.values else None,
        observed=_observed([top, *top.entries("component")], plain.attributes()),
        unplanned=_unplanned(top, plain.activities()),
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


def _observed(tables: list[Table], known: Collection[str]) -> frozenset[str]:
    marked = {name: at for table in tables for name, at in table.places("observed").items()}
    for name, where in marked.items():
        if name not in known:
            hint = suggestion(name, known)
            raise SpecificationError(f"no component uses the attribute {name!r}{hint}", where)
    return frozenset(marked)


def _unplanned(top: Table, known: Collection[str]) -> frozenset[str]:
    used = set(map(canonical, known))
    for name, where in top.places("unplanned").items():
        if canonical(name) not in used:
            hint = suggestion(name, known)
            raise SpecificationError(f"no component uses {name!r}{hint}", where)
    return frozenset(map(canonical, top.names("unplanned")))


def _check_top(top: Table) -> None:
    for key in top.values:
        if key in _COMPONENT_KEYS and key not in _TOP_KEYS:
            raise SpecificationError(
                f"{key} belongs to a component: put a line [[component]] above it and its name",
                top.at(key),
            )
    top.check(_TOP_KEYS)


def _check(table: Table) -> None:
    for key in (*_SETTINGS, "include", "unplanned"):
        if key in table.values and key not in _COMPONENT_KEYS:
            raise SpecificationError(
                f"{key} belongs to the whole specification: put it above the first [[component]]",
                table.at(key),
            )
    table.check(_COMPONENT_KEYS)
    values = table.values
    if "cost" not in values:
        raise SpecificationError("the component needs a cost", table.where)
    if values["cost"] < 0:
        raise SpecificationError("cost must be 0 or more", table.at("cost"))
    if values.get("severity", "warning") not in get_args(Severity):
        raise SpecificationError(
            'severity must be "info", "warning" or "critical"', table.at("severity")
        )
    if not values.get("split") and not values.get("name", "").strip():
        raise SpecificationError("the component needs a name", table.where)


def _components(table: Table, model: Model, seen: Counter[str]) -> list[Component]:
    values = table.values
    splitting = values.get("split", False)
    if splitting and "name" in values:
        note = f"{table.at('name')}: name is not used, as split names each constraint as written"
        model = replace(model, notes=(*model.notes, note))
    component = Component(
        name=values.get("name", ""),
        cost=values["cost"],
        model=model,
        where=table.where,
        starts_on=_condition(table, "starts_on"),
        description=values.get("description"),
        severity=values.get("severity", "warning"),
        source=values.get("source") or None,
        stops_on=_condition(table, "stops_on"),
        keeps_overdue=values.get("overdue", True),
    )
    if "overdue" in values and not any(isinstance(p, Constraint) and p.window for p in model.parts):
        raise SpecificationError(
            "overdue says what follows a missed deadline, but the component has no time window",
            table.at("overdue"),
        )
    return split(component, seen) if splitting else [component]


def _model(table: Table, sources: Sources) -> Model:
    values = table.values
    given = [key for key in values if key in _SOURCES]
    if len(given) != 1:
        raise SpecificationError(
            "the component needs exactly one of file, declare and formula",
            table.at(given[-1]) if given else table.where,
        )
    source = given[0]
    text, where = values[source], table.at(source)
    suffix = Path(text).suffix.lower() if source == "file" else None
    if values.get("split") and suffix not in (".decl", ".ltl"):
        raise SpecificationError("only a .decl or .ltl file can be split", table.at("split"))
    dialect = _dialect(table, suffix)
    if source == "file":
        return read_model(table.file(source), sources, where, dialect)
    if source == "declare":
        return read_declare_line(text, where, verbatim=sources.verbatim)
    return Model((Constraint(text, parse_typed("formula", text, where), where),))


def _dialect(table: Table, suffix: str | None) -> Dialect:
    values = table.values
    for key in ("guards", "silent", "final_marking", "precedence"):
        suffixes = (".decl",) if key == "precedence" else NET_SUFFIXES
        if key in values and suffix not in suffixes:
            raise SpecificationError(f"{key} is only for a {suffixes[0]} file", table.at(key))
    for key, only in (("guards", "primed"), ("precedence", "reversed")):
        if values.get(key, only) != only:
            raise SpecificationError(f'{key} can only be "{only}"', table.at(key))
    return Dialect(
        primed="guards" in values,
        silent=table.places("silent"),
        final_marking=[
            (place, table.at("final_marking")) for place in table.names("final_marking")
        ],
        reversed_precedence="precedence" in values,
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


def _condition(table: Table, key: str) -> Formula | None:
    if key not in table.values:
        return None
    return parse_typed("condition", table.values[key], table.at(key))
