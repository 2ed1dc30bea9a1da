"""Finds attribute values that meet a condition in which remembered values are constants."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.domains import Domain
from spec_compiler.model.formulas import (
    FALSE,
    TRUE,
    Atom,
    Comparison,
    Formula,
    Not,
    Or,
    Relation,
    all_of,
    any_of,
    atoms,
    comparisons,
    negation,
)
from spec_compiler.model.relations import (
    OPERATORS,
    Concrete,
    conjuncts,
    given,
    holds,
    kept,
    reading,
    references,
    typed,
)
from spec_compiler.model.values import Kind, Value, kind_of
from spec_compiler.planner.budget import Budget


def meeting(
    condition: Formula,
    tests: Sequence[Formula],
    near: Mapping[str, Value],
    alphabet: Alphabet,
    budget: Budget,
) -> Iterator[dict[str, Value]]:
    """Variants of `near` that meet `condition` and that `tests` tell apart, the nearest first."""
    extra = [atom for each in tests for atom in atoms(each)]
    first = [*atoms(condition), *extra]
    kinds: dict[str, Kind | None] = {}
    for atom in first:
        if isinstance(atom, Comparison):
            kinds[atom.attribute] = atom.kind
        else:
            kinds.update({each.attribute: each.kind for each in references(atom)})
    names = list(kinds)

    def choose(count: int, rest: Formula, values: dict[str, Value]) -> Iterator[dict[str, Value]]:
        """`rest` is what the condition asks of the names from `count` on."""
        if count == len(names):
            yield from [values] * holds(rest, reading({}, {}))
            return
        name, every = names[count], [*atoms(rest), *extra] if count else first
        bounds, barred = _bounds(name, rest), _barred(name, rest)
        budget.spend(1 + len(every) // 4)
        for value in _values(name, kinds[name], values, bounds, every, alphabet):
            chosen = {**values, name: value}
            known = {each: kept(chosen[each]) for each in names[: count + 1]}
            budget.spend(1)
            is_barred = any((kind, typed(kind, known[name])) in barred for kind in Kind if barred)
            if not is_barred and all(holds(bound, reading(known, {})) for bound in bounds):
                budget.spend(len(every) // 4)
                if (left := decided(rest, known)) != FALSE:
                    yield from choose(count + 1, left, chosen)

    return choose(0, condition, dict(near))


def decided(condition: Formula, values: Mapping[str, Concrete | None]) -> Formula:
    """`condition` without the tests that read these attributes only."""
    read = reading(values, {})
    known: dict[tuple[str, Kind], Concrete | None] = {}

    def decide(part: Formula) -> Formula | bool:
        if isinstance(part, Comparison):
            if part.attribute not in values:
                return part
            if (key := (part.attribute, part.kind)) not in known:
                known[key] = read(part.reference)
            return known[key] is not None and OPERATORS[part.operator](known[key], part.constant)
        if isinstance(part, Atom):
            return (
                holds(part, read) if all(r.attribute in values for r in references(part)) else part
            )
        if isinstance(part, Not):
            inner = decide(part.operands[0])
            return not inner if isinstance(inner, bool) else negation(inner)
        decisive, rest = isinstance(part, Or), []
        for each in map(decide, part.operands):
            if each is decisive:
                return decisive
            if not isinstance(each, bool):
                rest.append(each)
        return (any_of if decisive else all_of)(*rest) if rest else not decisive

    answer = decide(condition)
    return (TRUE if answer else FALSE) if isinstance(answer, bool) else answer


def _bounds(name: str, condition: Formula) -> list[Comparison]:
    """The value that the attribute must have, or else its tightest bounds."""
    own = [c for c in conjuncts(condition) if isinstance(c, Comparison) and c.attribute == name]
    if equal := [each for each in own if each.operator == "=="]:
        return equal[:1]
    lower = sorted([each for each in own if each.operator[0] == ">"], key=_constant)
    upper = sorted([each for each in own if each.operator[0] == "<"], key=_constant)
    return lower[-1:] + upper[:1]


def _barred(name: str, condition: Formula) -> set[tuple[Kind, Value]]:
    """The values that bans rule out by name."""
    bans = [each.operands[0] for each in conjuncts(condition) if isinstance(each, Not)]
    return {
        (test.kind, test.constant)
        for ban in bans
        for test in (ban.operands if isinstance(ban, Or) else [ban])
        if isinstance(test, Comparison) and (test.attribute, test.operator) == (name, "==")
    }


def _constant(test: Comparison) -> Any:
    return test.constant


def _values(
    name: str,
    kind: Kind | None,
    values: Mapping[str, Value],
    bounds: Sequence[Comparison],
    every: Collection[Atom],
    alphabet: Alphabet,
) -> Iterator[Value]:
    """First those that no automaton can tell from the one in `values`.

    The bounds nearly always give an answer, so the cells of all the tests are worked out last.
    """
    near, known = values.get(name), alphabet.domains.get(name)
    if near is not None:
        yield near
    kind = kind or kind_of("" if near is None else near)
    tests = _tests(name, values, every)
    numeric = [each for each in tests if each.kind.numeric]
    stages = [bounds or ([min(numeric, key=_constant)] if numeric else tests[:1])]
    if not any(each.operator == "==" for each in bounds):
        stages.append([*bounds, *[each for each in tests if _is_within(each, bounds)]])
    tried: set[object] = {(type(near), near), (type(None), None)}
    for is_alike in (True, False):
        for stage in stages:
            for value in _samples(name, frozenset(stage), kind, known):
                alike = known is None or known.classify(value) == known.classify(near)
                if alike == is_alike and value is not None and (type(value), value) not in tried:
                    tried.add((type(value), value))
                    yield value


def _tests(name: str, values: Mapping[str, Value], every: Collection[Atom]) -> list[Comparison]:
    """Those of one attribute, supposing that the others stay as they are."""
    read = reading({each: kept(value) for each, value in values.items()}, {})
    tests = [atom for atom in every if isinstance(atom, Comparison) and atom.attribute == name]
    for atom in every:
        if isinstance(atom, Relation):
            tests += comparisons(given(atom, read, lambda each: each.attribute == name))
    return tests


def _is_within(test: Comparison, bounds: Sequence[Comparison]) -> bool:
    return not test.kind.numeric or all(
        _constant(test) >= b.constant if b.operator[0] == ">" else _constant(test) <= b.constant
        for b in bounds
    )


@lru_cache(maxsize=1_000)
def _samples(
    name: str, tests: frozenset[Comparison], kind: Kind, known: Domain | None
) -> list[Value | None]:
    bounds = [Comparison(name, "==", n, Kind.NUMBER) for n in (known.numbers if known else ())]
    domain = Domain(name, 0, [*tests, *bounds], [kind])
    return [*domain.samples, *(known.samples if known else ())]
