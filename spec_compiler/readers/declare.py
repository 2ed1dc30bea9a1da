"""Reads Declare constraints in the `.decl` syntax of RuM and Declare4Py."""

import re
from collections.abc import Mapping
from dataclasses import replace

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import TRUE, Activity, Atom, Comparison, Formula, all_of, rewrite
from spec_compiler.model.specification import Constraint, Model
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.templates import BINARY, COUNTING, UNARY
from spec_compiler.readers.declarations import Declarations, split_at_bars
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.expressions import Bare, parse, with_kind
from spec_compiler.readers.text import statements

_CONSTRAINT = re.compile(r"(?P<template>[^\[\]|]+)\[(?P<arguments>[^|]*)\](?P<rest>\s*(\|.*)?)")
_COUNT = re.compile(r"[0-9]{1,9}")
_SUM = re.compile(r"[\d.]+ [-+*/] [\d.]+")
_RELATED = re.compile(r"(^|\(|\b(and|or|not)\s)\s*(same|different)\s", re.IGNORECASE)
_WINDOW = re.compile(r"[\d.]+\s*,\s*[\d.]+\s*,\s*[smhd]", re.IGNORECASE)
_ROLES = {"A": "activation", "T": "target", "B": "target"}


def _folded(template: str) -> str:
    return re.sub(r"[\s_-]", "", template).lower()


_TEMPLATES = {_folded(name): name for name in (*COUNTING, *UNARY, *BINARY)}


def read_declare(data: bytes, where: Location, dialect: Dialect) -> Model:
    declared = Declarations()
    lines = [(line, at) for line, at in statements(data, where) if not declared.take(line, at)]
    constraints = [
        _constraint(line, declared, at, dialect.reversed_precedence) for line, at in lines
    ]
    return declared.model(constraints, where)


def read_declare_line(line: str, where: Location) -> Model:
    declared = Declarations()
    return declared.model([_constraint(line.strip(), declared, where)], where)


def _constraint(
    line: str, declared: Declarations, where: Location, reversed_precedence: bool = False
) -> Constraint:
    match = _CONSTRAINT.fullmatch(line)
    if not match:
        raise SpecificationError(
            f"expected a constraint such as `Response[A, B] | | |`, but found `{line[:80]}`", where
        )
    template, count = _template(match["template"].strip(), where)
    activities = _arguments(match["arguments"], declared)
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

    if reversed_precedence and template.endswith("Precedence"):
        activities.reverse()
    # From here on the activation comes first, as its condition does.
    order = -1 if template in BINARY and BINARY[template].second_activates else 1
    arguments = [_aliased(each, match["rest"], declared) for each in activities[::order]]
    own_roles = ("activation", "target")[:arity]
    roles = _ROLES | {a: role for (_, a), role in zip(arguments, own_roles, strict=True) if a}
    events = []
    fields = _fields(match["rest"], arity, where)
    for (activity, _), text, role in zip(arguments, fields, own_roles, strict=True):
        condition = _condition(text, role, {activity: role, **roles}, declared, where)
        declared.use(activity, condition, where)
        events.append(all_of(Activity(activity), condition))
    events = events[::order]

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


def _arguments(written: str, declared: Declarations) -> list[str]:
    """A comma may also be part of a declared name."""
    pieces = written.split(",")
    for at in range(1, len(pieces) + 1) if len(pieces) < 20 else ():
        sides = [",".join(side).strip() for side in (pieces[:at], pieces[at:]) if side]
        if all(side in declared.activities for side in sides):
            return sides
    return [piece.strip() for piece in pieces]


def _aliased(argument: str, conditions: str, declared: Declarations) -> tuple[str, str | None]:
    """Splits `Book trip X` into the activity and the alias by which its conditions call it."""
    activity, _, alias = argument.rpartition(" ")
    if declared.activities:
        is_alias = argument not in declared.activities and activity in declared.activities
        is_alias = is_alias and (len(alias) == 1 or f"{alias}." in conditions)
    else:  # `Release A` with `A.ward` is no alias
        used = re.search(rf"(?<![\w.]){re.escape(alias)}\.\D", conditions)
        is_alias = bool(activity and used) and alias not in _ROLES
    return (activity, alias) if is_alias else (argument, None)


def _fields(rest: str, arity: int, where: Location) -> list[str]:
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
    return fields[:arity]


def _condition(
    text: str, role: str, roles: Mapping[str, str], declared: Declarations, where: Location
) -> Formula:
    """`roles` says for each prefix whether it means the activation or the target."""
    relates = SpecificationError(
        f"`{text}` relates two values, which is not supported; compare with a constant", where
    )

    def resolve(atom: Atom) -> Formula:
        assert isinstance(atom, Comparison), "the grammar has no other atom"
        if isinstance(atom.constant, Bare):
            prefixes = "|".join(map(re.escape, roles))
            if re.search(rf"(?<![\w.])({prefixes})\.[^\W\d]", atom.constant):
                raise relates
        prefix, dot, attribute = atom.attribute.partition(".")
        if re.search(r"\s[-+*/]\s|[+*]", atom.attribute) or _SUM.fullmatch(str(atom.constant)):
            raise SpecificationError(f"`{text}` uses arithmetic, which is not supported", where)
        if dot and prefix in roles:
            if roles[prefix] != role:
                raise SpecificationError(
                    f"{atom.attribute} belongs to the {roles[prefix]}, but stands in the {role} "
                    "condition; relating the two events is not supported",
                    where,
                )
            atom = replace(atom, attribute=attribute)
        elif dot and atom.attribute not in declared.kinds:
            raise SpecificationError(
                f"{atom.attribute} starts with none of {', '.join(f'{p}.' for p in roles)}", where
            )
        return with_kind(atom, declared.kinds, where)

    if _RELATED.search(text):
        raise relates
    return rewrite(parse("declare", text, where), resolve) if text else TRUE
