"""Names in a specification that are so alike that one is probably a slip for the other."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations

from spec_compiler.authoring.scenes import activities_in
from spec_compiler.errors import Location
from spec_compiler.model.formulas import Activity, atoms
from spec_compiler.model.nets import Net
from spec_compiler.model.relations import references
from spec_compiler.model.specification import Constraint, Specification
from spec_compiler.model.spelling import canonical
from spec_compiler.model.terms import Holds, grounds, terms_in

_SHORT = 3
_NUMERAL = re.compile(r"\b[ivx]+\b")


def lookalikes(specification: Specification) -> Iterator[str]:
    """Warnings about activities, attributes and keys, each at the place of the rarer spelling."""
    activities, attributes, keys = (defaultdict[str, list[Location]](list) for _ in range(3))
    members = specification.classes.values()
    users = [
        (each.where or specification.where, [*atoms(each.starts), *atoms(each.ends)])
        for each in specification.states
    ]
    users += [(each.where, list(each.tests())) for each in specification.components]
    for component in specification.components:
        for name in component.model.declared_activities:
            activities[canonical(name)].append(component.where)
    for where, tests in users:
        for test in dict.fromkeys(grounds(tests)):
            if isinstance(test, Activity):
                activities[canonical(test.name)].append(where)
            for each in references(test):
                attributes[each.attribute].append(where)
        for term in terms_in(tests):
            if isinstance(term, Holds) and term.key and not any(term.key in m for m in members):
                keys[term.key].append(where)
    for name in specification.activities():  # those that only the top of the manifest names
        activities.setdefault(canonical(name), [specification.where])
    for kind, places, pairs in (
        ("activities", activities, _activities(specification, activities)),
        ("attributes", attributes, [pair for pair in _alike(attributes) if _is_typo(*pair)]),
        ("keys", keys, [pair for pair in _alike(keys) if _is_typo(*pair)]),
    ):
        for a, b in pairs:
            rarer, usual = sorted((b, a), key=lambda name: len(places[name]))
            difference = "case" if a.casefold() == b.casefold() else "one letter"
            yield (
                f"{places[rarer][0]}: the {kind} {a!r} and {b!r} differ only by {difference}; if "
                f"they are one, spell it here as at {places[usual][0]}"
            )


def _alike(names: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs that differ by case, or by a letter that is added, changed or moved by one place.

    Digits are for telling things apart.
    """
    similar: dict[str, set[str]] = defaultdict(set)
    for name in names:
        folded = name.casefold()
        similar[folded].add(name)
        for i, letter in enumerate(folded):
            if not letter.isdigit():
                similar[folded[:i] + folded[i + 1 :]].add(name)
    pairs = {pair for each in similar.values() for pair in combinations(sorted(each), 2)}
    return sorted(pair for pair in pairs if _is_near(*_difference(*pair)[1:3]))


def _is_near(x: str, y: str) -> bool:
    return max(len(x), len(y)) <= 1 or (len(x) == 2 and x.isalpha() and x == y[::-1])


def _difference(a: str, b: str) -> tuple[int, str, str, int]:
    """The length of the shared start, what each name has after it, and that of the shared end."""
    x, y = a.casefold(), b.casefold()
    start = _shared_start(x, y)
    end = _shared_start(x[start:][::-1], y[start:][::-1])
    return start, x[start : len(x) - end], y[start : len(y) - end], end


def _shared_start(x: str, y: str) -> int:
    differing = (i for i, (a, b) in enumerate(zip(x, y, strict=False)) if a != b)
    return next(differing, min(len(x), len(y)))


def _is_typo(a: str, b: str) -> bool:
    """Many real pairs differ by a changed or a first letter: `height`, `NSTEMI`, `factor VIII`."""
    start, x, y, _ = _difference(a, b)
    is_code = min(len(a), len(b)) <= _SHORT or _NUMERAL.sub("", a) == _NUMERAL.sub("", b)
    return x == y or not (is_code or not start or len(x) == len(y) == 1)


def _activities(specification: Specification, names: Iterable[str]) -> Iterator[tuple[str, str]]:
    parts: dict[str, set[int]] = defaultdict(set)
    labels: set[str] = set()
    for component in specification.components:
        for part in component.model.parts:
            own = activities_in(part.formula) if isinstance(part, Constraint) else _labels(part)
            labels.update(own if isinstance(part, Net) else ())
            for name in own:
                parts[name].add(id(part))
    deliberate = _side_by_side(specification)
    for a, b in _alike(names):
        _, x, y, same_end = _difference(a, b)
        # Codes (AT, WT) and series (Release A, Release B) are alike on purpose. They count only if
        # a rule uses one that no net has, where a net has the other.
        on_purpose = min(len(a), len(b)) <= _SHORT or (not same_end and parts[a] & parts[b])
        is_stray = (a in labels) != (b in labels) and parts[a].isdisjoint(parts[b])
        if x == y or ((a, b) not in deliberate and (is_stray or not on_purpose)):
            yield a, b


def _labels(net: Net) -> set[str]:
    return {each.activity for each in net.transitions if each.activity is not None}


def _side_by_side(specification: Specification) -> set[tuple[str, str]]:
    """The activities that one condition for a start or an end names, and so tells apart."""
    conditions = [specification.ends_on, specification.stops_on]
    conditions += [c for each in specification.components for c in (each.starts_on, each.stops_on)]
    conditions += [c for each in specification.states for c in (each.starts, each.ends)]
    return {
        pair
        for each in filter(None, conditions)
        for pair in combinations(sorted(activities_in(each)), 2)
    }
