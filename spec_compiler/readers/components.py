"""Reads one `[[component]]` of a manifest."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import get_args

from spec_compiler.errors import SpecificationError
from spec_compiler.model.formulas import Formula, all_of, any_of, negation
from spec_compiler.model.pairings import FOR_EVER
from spec_compiler.model.specification import Component, Constraint, Model, Severity
from spec_compiler.model.terms import happening, is_standing
from spec_compiler.readers.declare import read_declare_line
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.expressions import with_types
from spec_compiler.readers.forms import FORM_KEYS, FORMS, check_form_keys, read_form
from spec_compiler.readers.model_files import NET_SUFFIXES, read_model, split
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.toml import Table
from spec_compiler.readers.vocabulary import TRACE_MODE, Vocabulary

_SOURCES = (*FORMS, "file", "declare", "formula")
COMPONENT_KEYS = {
    "name": str,
    "cost": int,
    **dict.fromkeys((*_SOURCES, "starts_on", "description", "guards", "precedence"), str),
    "severity": str,
    "source": str,
    **dict.fromkeys((*FORM_KEYS, "stops_on", "while"), str),
    "overdue": bool,
    "split": bool,
    "observed": list,
    "chosen": list,
    "silent": list,
    "final_marking": list,
}


def read_components(
    table: Table, sources: Sources, vocabulary: Vocabulary, seen: Counter[str]
) -> list[Component]:
    """Several if it is split. `seen` numbers repeated names among those."""
    _check(table)
    return _components(table, _model(table, sources, vocabulary), vocabulary, seen)


def _check(table: Table) -> None:
    table.check(COMPONENT_KEYS)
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


def _components(
    table: Table, model: Model, vocabulary: Vocabulary, seen: Counter[str]
) -> list[Component]:
    values = table.values
    splitting = values.get("split", False)
    if splitting and "name" in values:
        note = f"{table.at('name')}: name is not used, as split names each constraint as written"
        model = replace(model, notes=(*model.notes, note))
    starts_on, stops_on = _life(table, vocabulary)
    component = Component(
        name=values.get("name", ""),
        cost=values["cost"],
        model=model,
        where=table.where,
        starts_on=starts_on,
        description=values.get("description"),
        severity=values.get("severity", "warning"),
        source=values.get("source") or None,
        stops_on=stops_on,
        keeps_overdue=values.get("overdue", True),
    )
    windows = [part.window for part in model.parts if isinstance(part, Constraint) and part.window]
    if "overdue" in values and not any(window.most < FOR_EVER for window in windows):
        raise SpecificationError(
            "overdue says what follows a missed deadline, but the component has no time window",
            table.at("overdue"),
        )
    return split(component, seen) if splitting else [component]


def _model(table: Table, sources: Sources, vocabulary: Vocabulary) -> Model:
    values = table.values
    given = [key for key in values if key in _SOURCES]
    if len(given) != 1:
        raise SpecificationError(
            "the component needs exactly one of "
            + ("" if vocabulary is TRACE_MODE else "never, goal, when, every, ")
            + "file, declare and formula",
            table.at(given[-1]) if given else table.where,
        )
    source = given[0]
    text, where = values[source], table.at(source)
    suffix = Path(text).suffix.lower() if source == "file" else None
    if values.get("split") and suffix not in (".decl", ".ltl"):
        raise SpecificationError("only a .decl or .ltl file can be split", table.at("split"))
    dialect = replace(_dialect(table, suffix), vocabulary=vocabulary)
    check_form_keys(table, source)
    if source in FORMS:
        return Model((read_form(table, source, partial(condition_at, table, vocabulary)),))
    if source == "file":
        return read_model(table.file(source), sources, where, dialect)
    if source == "declare":
        return read_declare_line(text, where, vocabulary, verbatim=sources.verbatim)
    return Model(
        (Constraint(text, with_types(vocabulary.parse("formula", text, where), {}, where), where),)
    )


def _dialect(table: Table, suffix: str | None) -> Dialect:
    values = table.values
    for key in ("guards", "silent", "final_marking", "precedence"):
        suffixes = (".decl",) if key == "precedence" else NET_SUFFIXES
        if key in values and suffix not in suffixes:
            raise SpecificationError(f"{key} is only for a {suffixes[0]} file", table.at(key))
    for key, choices in (("guards", ("primed",)), ("precedence", ("reversed", "usual"))):
        if key in values and values[key] not in choices:
            listed = " or ".join(f'"{each}"' for each in choices)
            raise SpecificationError(f"{key} can only be {listed}", table.at(key))
    return Dialect(
        primed="guards" in values,
        silent=table.places("silent"),
        final_marking=[
            (place, table.at("final_marking")) for place in table.names("final_marking")
        ],
        precedence=values.get("precedence"),
    )


def condition_at(table: Table, vocabulary: Vocabulary, key: str) -> Formula:
    where = table.at(key)
    return with_types(vocabulary.parse("condition", table.values[key], where), {}, where)


def _life(table: Table, vocabulary: Vocabulary) -> tuple[Formula | None, Formula | None]:
    """What starts it and what stops it. With a `while`, it starts only while that holds."""
    starts, stops, holds = (
        condition_at(table, vocabulary, key) if key in table.values else None
        for key in ("starts_on", "stops_on", "while")
    )
    if holds is None:
        return starts and happening(starts), stops and happening(stops)
    if not is_standing(holds):
        raise SpecificationError(
            'while speaks only of states and past values, as in on("warfarin"); for an event, '
            "write starts_on and stops_on",
            table.at("while"),
        )
    if starts is not None and not is_standing(starts):
        starts = all_of(starts, holds)
    else:
        starts = happening(holds if starts is None else all_of(starts, holds))
    return starts, any_of(happening(negation(holds)), *([happening(stops)] if stops else []))
