"""Reads Declare constraints in the `.decl` syntax of RuM and Declare4Py."""

import re
from dataclasses import replace

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import TRUE, Activity, Atom, Comparison, Formula, all_of, rewrite
from spec_compiler.model.specification import Constraint, Model
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.templates import BINARY, COUNTING, UNARY
from spec_compiler.readers.declarations import Declarations, split_at_bars
from spec_compiler.readers.expressions import Bare, parse, with_kind
from spec_compiler.readers.text import statements

_CONSTRAINT = re.compile(r"(?P<template>[^\[\]|]+)\[(?P<arguments>[^|]*)\](?P<rest>\s*(\|.*)?)")
_COUNT = re.compile(r"[0-9]{1,9}")
_PREFIXED = re.compile(r"([ATB])\.(.+)")
_RELATED = re.compile(r"(^|\(|\b(and|or|not)\s)\s*(same|different)\s", re.IGNORECASE)
_WINDOW = re.compile(r"[\d.]+\s*,\s*[\d.]+\s*,\s*[smhd]", re.IGNORECASE)
_ROLES = {"A": "activation", "T": "target", "B": "target"}


def _folded(template: str) -> str:
    return re.sub(r"[\s_-]", "", template).lower()


_TEMPLATES = {_folded(name): name for name in (*COUNTING, *UNARY, *BINARY)}


def read_declare(data: bytes, where: Location) -> Model:
    declared = Declarations()
    lines = [(line, at) for line, at in statements(data, where) if not declared.take(line, at)]
    return declared.model([_constraint(line, declared, at) for line, at in lines], where)


def read_declare_line(line: str, where: Location) -> Model:
    declared = Declarations()
    return declared.model([_constraint(line.strip(), declared, where)], where)


def _constraint(line: str, declared: Declarations, where: Location) -> Constraint:
    match = _CONSTRAINT.fullmatch(line)
    if not match:
        raise SpecificationError(
            f"expected a constraint such as `Response[A, B] | | |`, but found `{line[:80]}`", where
        )
    template, count = _template(match["template"].strip(), where)
    activities = [name.strip() for name in match["arguments"].split(",")]
    if template in COUNTING and count is None and _COUNT.fullmatch("".join(activities[1:2])):
        count = int(activities.pop(1))
    arity = 2 if template in BINARY else 1
    if len(activities) != arity or "" in activities:
        expected = "two activities" if arity == 2 else "one activity"
        raise SpecificationError(
            f"{template} takes {expected}, but has [{match['arguments']}]", where
        )
    if (template, count) in (("Existence", 0), ("Absence", 0)):
        raise SpecificationError(f"the count of {template} must be 1 or more", where)

    conditions = _conditions(match["rest"], arity, declared, where)
    if template in BINARY and BINARY[template].second_activates:
        conditions.reverse()
    events = []
    for activity, condition in zip(activities, conditions, strict=True):
        declared.use(activity, condition, where)
        events.append(all_of(Activity(activity), condition))

    if template in BINARY:
        formula = BINARY[template].formula(*events)
    elif template in UNARY:
        formula = UNARY[template](*events)
    else:
        formula = COUNTING[template](events[0], 1 if count is None else count)
    return Constraint(line[: match.start("rest")], formula, where)


def _template(written: str, where: Location) -> tuple[str, int | None]:
    """The template's proper name, and the count that is attached to it."""
    folded = _folded(written)
    stem = folded.rstrip("0123456789")
    digits = folded[len(stem) :]
    template = _TEMPLATES.get(stem)
    if template is None or (digits and not (template in COUNTING and _COUNT.fullmatch(digits))):
        hint = suggestion(written, _TEMPLATES.values())
        raise SpecificationError(f"unknown template {written!r}{hint}", where)
    return template, int(digits) if digits else None


def _conditions(rest: str, arity: int, declared: Declarations, where: Location) -> list[Formula]:
    """The activation's condition and, for a binary template, the target's."""
    fields = split_at_bars(rest, double_is_or=False)[1:] + [""] * arity
    for position, text in enumerate(fields):
        if _WINDOW.fullmatch(text):
            raise SpecificationError(f"time windows such as `{text}` are not supported", where)
        if text and position >= arity:
            raise SpecificationError(
                f"`{text}` stands after the last condition that this template takes; "
                "inside a condition, write `or` for `||`",
                where,
            )
    roles = ("activation", "target")[:arity]
    return [_condition(fields[i], role, declared, where) for i, role in enumerate(roles)]


def _condition(text: str, role: str, declared: Declarations, where: Location) -> Formula:
    relates = SpecificationError(
        f"`{text}` relates two values, which is not supported; compare with a constant", where
    )

    def resolve(atom: Atom) -> Formula:
        assert isinstance(atom, Comparison), "the grammar has no other atom"
        if isinstance(atom.constant, Bare) and _PREFIXED.fullmatch(atom.constant):
            raise relates
        if prefixed := _PREFIXED.fullmatch(atom.attribute):
            if _ROLES[prefixed[1]] != role:
                raise SpecificationError(
                    f"{atom.attribute} belongs to the {_ROLES[prefixed[1]]}, "
                    f"but stands in the {role} condition",
                    where,
                )
            atom = replace(atom, attribute=prefixed[2])
        return with_kind(atom, declared.kinds, where)

    if _RELATED.search(text):
        raise relates
    return rewrite(parse("declare", text, where), resolve) if text else TRUE
