"""Which values are results: found out by a test, so that no plan can choose or foresee them."""

from collections import defaultdict

from spec_compiler.model.formulas import (
    FALSE,
    TRUE,
    Activity,
    Atom,
    Formula,
    all_of,
    any_of,
    atoms,
    negation,
    rewrite,
)
from spec_compiler.model.relations import references, simplified, weakened
from spec_compiler.model.specification import Component, Form, Specification
from spec_compiler.model.spelling import canonical
from spec_compiler.model.terms import Derived, Series, Term, inner_name, is_standing


class Results:
    """A result is an attribute that is `observed`, or that `latest`, `highest` or `lowest` reads
    and that is not `chosen`. A *test* is an activity that carries one.

    On an activity of which no such term reads it, the attribute stays a dose if a `sum` adds it up
    there or a `do` asks for some value of it, as with `Warfarin && mg >= latest(Usual, mg)`.
    """

    def __init__(self, specification: Specification) -> None:
        self._observed = specification.observed
        self.read: dict[str, set[str]] = defaultdict(set)
        """By activity, the results that terms read."""
        self._doses: dict[str, set[str]] = defaultdict(set)
        for term in specification.terms():
            if isinstance(term, Series) and term.attribute not in (None, *specification.chosen):
                kind = self.read if term.picks_one else self._doses
                kind[canonical(term.activity)].add(term.attribute or "")
        forms = [each.model.parts[0] for each in specification.components]
        for do in [form.do for form in forms if isinstance(form, Form)]:
            for name in [atom.name for atom in atoms(do) if isinstance(atom, Activity)]:
                self._doses[canonical(name)].update([each.attribute for each in references(do)])
        self._read = frozenset().union(*self.read.values())

    def of(self, activity: str | None) -> frozenset[str]:
        """The attributes that are results on an event of this activity."""
        name = canonical(activity or "")
        elsewhere = self._read.difference(self._doses.get(name, ()))
        return self._observed.union(elsewhere, self.read.get(name, ()))

    def is_result(self, term: Term) -> bool:
        return isinstance(term, Series) and term.attribute in self.of(term.activity)

    def are_tested_by(self, component: Component) -> bool:
        """Whether it tests an attribute that is a result only because a term reads it."""
        return not (self._read - self._observed).isdisjoint(component.tested())

    def regardless(self, condition: Formula, key: str | None = None) -> Formula:
        """A condition for the events that meet this one whatever their results turn out to be.

        If the attribute `key` is a result, what the event does depends on a result in any case.
        """
        names = {key, *[_attribute(each.attribute) for each in references(condition)]}
        if is_standing(condition) or not names & (self._read | self._observed):
            return condition
        otherwise = self._without(condition, None, key)
        own = {name: self._without(condition, name, key) for name in {**self.read, **self._doses}}
        special = [Activity(name) for name in own if own[name] != otherwise]
        cases = [all_of(each, _given(own[each.name], each)) for each in special]
        rest = rewrite(otherwise, lambda atom: FALSE if _is_one_of(atom, special) else atom)
        return simplified(any_of(*cases, all_of(*map(negation, special), rest)))

    def _without(self, condition: Formula, activity: str | None, key: str | None) -> Formula:
        """For an event of this activity, with each of its results taken to be against it."""
        if key in (results := self.of(activity)):
            return FALSE

        def reads_result(atom: Atom) -> bool:
            return any(is_new_result(each.attribute) for each in references(atom))

        def is_new_result(name: str) -> bool:
            term = name.term if isinstance(name, Derived) else None
            is_own = not isinstance(term, Series) or canonical(term.activity) == activity
            return is_own and _attribute(name) in results

        return simplified(weakened(condition, reads_result, wanted=False))


def _given(condition: Formula, activity: Activity) -> Formula:
    """What is left to test of an event of this activity."""

    def decided(atom: Atom) -> Formula:
        if not isinstance(atom, Activity):
            return atom
        return TRUE if _is_one_of(atom, [activity]) else FALSE

    return rewrite(condition, decided)


def _is_one_of(atom: Atom, activities: list[Activity]) -> bool:
    return isinstance(atom, Activity) and Activity(canonical(atom.name)) in activities


def _attribute(name: str) -> str | None:
    """The attribute that a name reads, of this event or of past ones."""
    term = name.term if isinstance(name, Derived) else None
    return term.attribute if isinstance(term, Series) else inner_name(name)
