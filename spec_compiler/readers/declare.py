"""Reads Declare constraints in the `.decl` syntax of RuM and Declare4Py."""

import re
from itertools import filterfalse

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import TRUE, Formula, InWindow, all_of
from spec_compiler.model.pairings import CLAUSES, Argument, Pairing
from spec_compiler.model.relations import conjuncts, references
from spec_compiler.model.specification import Constraint, Model
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.templates import BINARY, COUNTING, UNARY
from spec_compiler.readers import slips
from spec_compiler.readers.declarations import Declarations
from spec_compiler.readers.declare_fields import condition_of, fields_of
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.quotes import straightened
from spec_compiler.readers.vocabulary import Vocabulary

_CONSTRAINT = re.compile(r"(?P<template>[^\[\]|]+)\[(?P<arguments>[^|]*)\](?P<rest>\s*(\|.*)?)")
_COUNT = re.compile(r"[0-9]{1,9}")
_ROLES = {"A": "activation", "T": "target", "B": "target"}
_COMMONEST = (
    "; the commonest are Absence[A] for never A, Response[A, B] for B after each A, "
    "Precedence[A, B] for no B before A, and Not Response[A, B] for no B after A"
)
_PRECEDENCE_ASSUMED = (
    "Precedence[A, B] is read as no B before A, but this looks like a file of "
    "MPDeclareLogGenerator, which means the reverse; settle it in a manifest, with "
    'precedence = "reversed" or "usual"'
)
_ABSENCE_ASSUMED = (
    "Absence[A, {count}] is read as fewer than {count}, but MPDeclareLogGenerator means at most "
    "{count}; write Absence{count}[A] for the first, or Absence{more}[A] for the second"
)


def _folded(template: str) -> str:
    return re.sub(r"[\s_-]", "", template).lower()


_TEMPLATES = {_folded(name): name for name in (*COUNTING, *UNARY, *BINARY)}


def read_declare(data: bytes, where: Location, dialect: Dialect) -> Model:
    declared = Declarations(dialect.vocabulary)
    lines = declared.rules_in(data, where, verbatim=dialect.verbatim)
    is_reversed = dialect.precedence == "reversed"
    constraints = [_constraint(line, declared, at, is_reversed) for line, at in lines]
    ordered = [each for each in constraints if (each.template or "").endswith("Precedence")]
    if ordered and declared.is_generators and dialect.precedence is None:
        declared.note(_PRECEDENCE_ASSUMED, ordered[0].where)
    return declared.model(constraints, where)


def read_declare_line(
    line: str, where: Location, vocabulary: Vocabulary, *, verbatim: bool
) -> Model:
    declared = Declarations(vocabulary)
    line = line if verbatim else straightened(line)
    declared.note_quotes(line, where)
    return declared.model([_constraint(line.strip(), declared, where)], where)


def _constraint(
    line: str, declared: Declarations, where: Location, reversed_precedence: bool = False
) -> Constraint:
    match = _CONSTRAINT.fullmatch(line)
    if not match:
        raise SpecificationError(
            f"expected a constraint such as `Response[A, B] | | |`, but found `{line[:80]}`"
            + slips.in_constraint(line),
            where,
        )
    template, count = _template(match["template"].strip(), where)
    activities = _arguments(match["arguments"], declared)
    if template in COUNTING and count is None and _COUNT.fullmatch("".join(activities[1:2])):
        count = int(activities.pop(1))
        declared.is_generators = True
        if template == "Absence" and count:
            declared.note(_ABSENCE_ASSUMED.format(count=count, more=count + 1), where)
    arity = 2 if template in BINARY else 1
    if len(activities) != arity or "" in activities:
        expected = "two activities" if arity == 2 else "one activity"
        raise SpecificationError(
            f"{template} takes {expected}, but has [{match['arguments']}]"
            + slips.in_constraint(line, arity),
            where,
        )
    if (template, count) in (("Existence", 0), ("Absence", 0)):
        raise SpecificationError(f"the count of {template} must be 1 or more", where)

    if reversed_precedence and template.endswith("Precedence"):
        activities.reverse()
    # From here on the activation comes first, as its condition does.
    order = -1 if template in BINARY and BINARY[template].second_activates else 1
    arguments = [_aliased(each, match["rest"], declared) for each in activities[::order]]
    declared.is_generators |= any(alias for _, alias in arguments)
    own_roles = ("activation", "target")[:arity]
    roles = _ROLES | {a: role for (_, a), role in zip(arguments, own_roles, strict=True) if a}
    fields, window = fields_of(match["rest"], arity, where)
    conditions = [
        condition_of(text, role, {activity: role, **roles}, declared, where)
        for (activity, _), text, role in zip(arguments, fields, own_roles, strict=True)
    ]
    # What the second condition says of the activation pairs the events; the rest picks targets.
    link = all_of(*filter(_relates, conjuncts(conditions[-1])))
    conditions[-1] = all_of(*filterfalse(_relates, conjuncts(conditions[-1])))
    own = [Argument(name, each) for (name, _), each in zip(arguments, conditions, strict=True)]
    for argument in own:
        declared.use(argument.activity, references(argument.condition), where)
    if link != TRUE:
        _declare_link(template, own, link, declared, where)

    paired = template in CLAUSES and (window is not None or link != TRUE)
    timely = TRUE if paired or window is None else InWindow()
    events = [all_of(argument.event, timely) for argument in own][::order]
    if template in BINARY:
        formula = BINARY[template].formula(*events)
    elif template in UNARY:
        formula = UNARY[template](*events)
    else:
        formula = COUNTING[template](events[0], 1 if count is None else count)
    pairing = Pairing(template, link) if paired else None
    name = line[: match.start("rest")]
    return Constraint(name, formula, where, tuple(own), window, pairing, template)


def _relates(condition: Formula) -> bool:
    return any(reference.stored for reference in references(condition))


def _declare_link(
    template: str, own: list[Argument], link: Formula, declared: Declarations, where: Location
) -> None:
    if template not in CLAUSES:
        raise SpecificationError(
            f"{template} has no activation and target, so a condition cannot relate its events",
            where,
        )
    for argument, stored in zip(own, (True, False), strict=True):
        declared.bind(argument.activity, [r for r in references(link) if r.stored == stored], where)
    if all(reference.stored for reference in references(link)):
        declared.note(
            "the second condition tests the activation; to pick activations, use the first", where
        )


def _template(written: str, where: Location) -> tuple[str, int | None]:
    """The template's proper name, and the count that is attached to it."""
    folded = _folded(written)
    stem = folded.rstrip("0123456789")
    digits = folded[len(stem) :]
    template = _TEMPLATES.get(stem)
    if template is None or (digits and not (template in COUNTING and _COUNT.fullmatch(digits))):
        hint = suggestion(written, _TEMPLATES.values()) or _COMMONEST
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
