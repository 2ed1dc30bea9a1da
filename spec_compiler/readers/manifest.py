"""Reads the TOML manifest that names a specification's components."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import Formula
from spec_compiler.model.specification import Component, Constraint, Model, Specification
from spec_compiler.readers.declare import read_declare_line
from spec_compiler.readers.expressions import parse_typed
from spec_compiler.readers.model_files import NET_SUFFIXES, read_model, split
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.text import decode
from spec_compiler.readers.toml import Table, read_tables

_TOP_KEYS = {"name": str, "ends_on": str, "component": list}
_COMPONENT_KEYS = {
    "name": str,
    "cost": int,
    "file": str,
    "declare": str,
    "formula": str,
    "starts_on": str,
    "description": str,
    "split": bool,
    "guards": str,
}
_SOURCES = ("file", "declare", "formula")


def read_manifest(path: Path, sources: Sources) -> Specification:
    where = Location(str(path))
    top, tables = read_tables(decode(sources.read(path), where), "component", where)
    top.check(_TOP_KEYS)
    seen: Counter[str] = Counter()
    components = []
    for table in tables:
        _check(table)
        components += _components(table, _model(table, path.parent, sources), seen)
    name = top.values.get("name", path.stem)
    return Specification(name, tuple(components), where, _condition(top, "ends_on"))


def _check(table: Table) -> None:
    if "ends_on" in table.values:
        raise SpecificationError(
            "ends_on belongs to the whole specification: put it above the first [[component]]",
            table.at("ends_on"),
        )
    table.check(_COMPONENT_KEYS)
    values = table.values
    if "cost" not in values:
        raise SpecificationError("the component needs a cost", table.where)
    if values["cost"] < 0:
        raise SpecificationError("cost must be 0 or more", table.at("cost"))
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
    )
    return split(component, seen) if splitting else [component]


def _model(table: Table, folder: Path, sources: Sources) -> Model:
    values = table.values
    given = [key for key in values if key in _SOURCES]
    if len(given) != 1:
        raise SpecificationError(
            "the component needs exactly one of file, declare and formula",
            table.at(given[-1]) if given else table.where,
        )
    source = given[0]
    text, where = values[source], table.at(source)
    is_net = source == "file" and text.lower().endswith(NET_SUFFIXES)
    if "guards" in values and not (is_net and values["guards"] == "primed"):
        raise SpecificationError(
            'guards can only be "primed", and only for a .pnml file', table.at("guards")
        )
    if values.get("split") and (is_net or source != "file"):
        raise SpecificationError("only a .decl or .ltl file can be split", table.at("split"))
    if source == "file":
        return read_model(folder / text, sources, where, primed="guards" in values)
    if source == "declare":
        return read_declare_line(text, where)
    return Model((Constraint(text, parse_typed("formula", text, where), where),))


def _condition(table: Table, key: str) -> Formula | None:
    if key not in table.values:
        return None
    return parse_typed("condition", table.values[key], table.at(key))
