"""Which values are results: found out by a test, so that no plan can choose or foresee them."""

from spec_compiler.model.formulas import (
    FALSE,
    Activity,
    Atom,
    Formula,
    all_of,
    any_of,
    atoms,
    negation,
)
from spec_compiler.model.relations import references, simplified, weakened
from spec_compiler.model.specification import Component, Specification
from spec_compiler.model.spelling import canonical
from spec_compiler.model.terms import Derived, Series, Term, grounds, inner_name, is_standing


class Results:
    """A result is an attribute that is `observed`, or that `latest`, `highest` or `lowest` reads
    and that is not `chosen`. A *test* is an activity that carries one."""

    def __init__(self, specification: Specification) -> None:
        self._observed = specification.observed
        self.read: dict[str, set[str]] = {}
        """By activity, the results that terms read."""
        for term in specification.terms():
            if isinstance(term, Series) and term.picks_one and term.attribute:
                own = self.read.setdefault(canonical(term.activity), set())
                own.update({term.attribute} - specification.chosen)

    def of(self, activity: str | None) -> frozenset[str]:
        """The attributes that are results on an event of this activity."""
        return self._observed.union(self.read.get(canonical(activity or ""), ()))

    def is_result(self, term: Term) -> bool:
        return isinstance(term, Series) and term.attribute in self.of(term.activity)

    def are_tested_by(self, component: Component) -> bool:
        """Whether it tests an event's own value where a term makes that value a result."""
        named = {each.name for each in grounds(component.tests()) if isinstance(each, Activity)}
        named.update(component.model.declared_activities)
        results = {name for each in named for name in self.read.get(canonical(each), ())}
        return not (results - self._observed).isdisjoint(component.tested())

    def regardless(self, condition: Formula, key: str | None = None) -> Formula:
        """A condition for the events that meet this one whatever their results turn out to be.

        If the attribute `key` is a result, what the event does depends on a result in any case.
        """
        if is_standing(condition):
            return condition
        otherwise = self._without(condition, None, key)
        names = {key, *[_attribute(each.attribute) for each in references(condition)]}
        own = {n: self._without(condition, n, key) for n, read in self.read.items() if read & names}
        tests = [Activity(name) for name in own if own[name] != otherwise]
        if not tests:
            return otherwise
        cases = [all_of(test, own[test.name]) for test in tests]
        return simplified(any_of(*cases, all_of(*map(negation, tests), otherwise)))

    def _without(self, condition: Formula, test: str | None, key: str | None) -> Formula:
        """For an event of the activity `test`, with each result taken to be against it."""
        if key in (results := self.of(test)):
            return FALSE

        def reads_result(atom: Atom) -> bool:
            return any(is_new_result(each.attribute) for each in references(atom))

        def is_new_result(name: str) -> bool:
            term = name.term if isinstance(name, Derived) else None
            is_own = not isinstance(term, Series) or canonical(term.activity) == test
            return is_own and _attribute(name) in results

        if not any(map(reads_result, atoms(condition))):
            return condition
        return simplified(weakened(condition, reads_result, wanted=False))


def _attribute(name: str) -> str | None:
    """The attribute that a name reads, of this event or of past ones."""
    term = name.term if isinstance(name, Derived) else None
    return term.attribute if isinstance(term, Series) else inner_name(name)
