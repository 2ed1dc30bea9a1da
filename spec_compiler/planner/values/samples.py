"""Finds attribute values that meet a condition in which remembered values are constants."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.domains import Domain
from spec_compiler.model.formulas import FALSE, Comparison, Formula, atoms, comparisons
from spec_compiler.model.relations import given, kept, reading, references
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
    every = [atom for each in (condition, *tests) for atom in atoms(each)]
    kinds = {each.attribute: each.kind for atom in every for each in references(atom)}
    names = list(kinds)

    def choose(count: int, values: dict[str, Value]) -> Iterator[dict[str, Value]]:
        budget.spend(len(every))
        read = reading({name: kept(value) for name, value in values.items()}, {})
        if given(condition, read, lambda each: each.attribute in names[count:]) == FALSE:
            return
        if count == len(names):
            yield values
        else:
            name = names[count]
            own = [given(atom, read, lambda each: each.attribute == name) for atom in every]
            found = frozenset(test for each in own for test in comparisons(each))
            for value in _values(name, found, kinds[name], values.get(name), alphabet):
                yield from choose(count + 1, {**values, name: value})

    return choose(0, dict(near))


def _values(
    name: str,
    tests: frozenset[Comparison],
    kind: Kind | None,
    near: Value | None,
    alphabet: Alphabet,
) -> list[Value]:
    """First those that no automaton can tell from `near`."""
    known = alphabet.domains.get(name)
    values = [near, *_samples(name, tests, kind or kind_of("" if near is None else near), known)]
    if known is not None:
        values.sort(key=lambda value: known.classify(value) != known.classify(near))
    return [value for _, value in dict.fromkeys((type(v), v) for v in values) if value is not None]


@lru_cache(maxsize=1_000)
def _samples(
    name: str, tests: frozenset[Comparison], kind: Kind, known: Domain | None
) -> list[Value | None]:
    bounds = [Comparison(name, "==", n, Kind.NUMBER) for n in (known.numbers if known else ())]
    domain = Domain(name, 0, [*tests, *bounds], [kind])
    return [*domain.samples, *(known.samples if known else ())]
