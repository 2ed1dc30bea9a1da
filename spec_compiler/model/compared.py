"""What the rules compare each attribute with, for the readers of logs that have no types."""

from collections import defaultdict
from typing import NamedTuple

from spec_compiler.model.formulas import Comparison
from spec_compiler.model.relations import references
from spec_compiler.model.specification import Specification
from spec_compiler.model.terms import Count, Derived, Holds, Member, Series, as_key, grounds


class Compared(NamedTuple):
    texts: frozenset[str | None]
    """As keys."""
    as_number: bool

    def has_text(self, value: str) -> bool:
        return bool(self.texts) and as_key(value) in self.texts


def compared_in(specification: Specification) -> dict[str, Compared]:
    """By each name that an event can give a tested attribute."""
    texts: dict[str, set[str | None]] = defaultdict(set)
    numeric: set[str] = set()
    for test in (*specification.tests(), *grounds(specification.tests())):
        for reference in references(test):
            name = _origin(reference.attribute)
            if isinstance(test, Comparison) and isinstance(test.constant, str):
                texts[name].add(as_key(test.constant))
            elif reference.kind and reference.kind.numeric:
                numeric.add(name)
    for term in specification.terms():
        term = term.holds if isinstance(term, Count) else term
        if isinstance(term, Member):
            texts[term.attribute].update(specification.classes[term.group])
        elif isinstance(term, Holds) and term.state.key and (term.key or term.group):
            keys = specification.classes[term.group] if term.group else [as_key(term.key)]
            texts[term.state.key].update(keys)
    compared = {
        name: Compared(frozenset(texts[name]), name in numeric) for name in specification.tested()
    }
    aliases = specification.attribute_aliases.items()
    return compared | {alias: compared[name] for alias, name in aliases if name in compared}


def _origin(name: str) -> str:
    """Of `latest(eGFR, value)` it is `value`."""
    term = name.term if isinstance(name, Derived) else None
    return term.attribute if isinstance(term, Series) and term.attribute else name
