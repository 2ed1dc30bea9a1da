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
from spec_compiler.readers.text import decode, read_bytes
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


def read_manifest(path: Path) -> Specification:
    where = Location(str(path))
    top, tables = read_tables(decode(read_bytes(path), where), "component", where)
    top.check(_TOP_KEYS)
    seen: Counter[str] = Counter()
    components = [each for table in tables for each in _components(table, path.parent, seen)]
    name = top.values.get("name", path.stem)
    return Specification(name, tuple(components), where, _condition(top, "ends_on"))


def _components(table: Table, folder: Path, seen: Counter[str]) -> list[Component]:
    if "ends_on" in table.values:
        raise SpecificationError(
            "ends_on belongs to the whole specification: put it above the first [[component]]",
            table.at("ends_on"),
        )
    table.check(_COMPONENT_KEYS)
    values = table.values
    splitting = values.get("split", False)
    if "cost" not in values:
        raise SpecificationError("the component needs a cost", table.where)
    if values["cost"] < 0:
        raise SpecificationError("cost must be 0 or more", table.at("cost"))
    if not splitting and not values.get("name", "").strip():
        raise SpecificationError("the component needs a name", table.where)
    model = _model(table, folder)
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


def _model(table: Table, folder: Path) -> Model:
    values = table.values
    sources = [key for key in values if key in _SOURCES]
    if len(sources) != 1:
        raise SpecificationError(
            "the component needs exactly one of file, declare and formula",
            table.at(sources[-1]) if sources else table.where,
        )
    source = sources[0]
    text, where = values[source], table.at(source)
    is_net = source == "file" and text.lower().endswith(NET_SUFFIXES)
    if "guards" in values and not (is_net and values["guards"] == "primed"):
        raise SpecificationError(
            'guards can only be "primed", and only for a .pnml file', table.at("guards")
        )
    if values.get("split") and (is_net or source != "file"):
        raise SpecificationError("only a .decl or .ltl file can be split", table.at("split"))
    if source == "file":
        return read_model(folder / text, where, primed="guards" in values)
    if source == "declare":
        return read_declare_line(text, where)
    return Model((Constraint(text, parse_typed("formula", text, where), where),))


def _condition(table: Table, key: str) -> Formula | None:
    if key not in table.values:
        return None
    return parse_typed("condition", table.values[key], table.at(key))
