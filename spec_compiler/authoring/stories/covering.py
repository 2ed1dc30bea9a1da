"""Whether a piece of advice is about an event, such as one that a story names."""

from spec_compiler.authoring.stories.model import Act
from spec_compiler.errors import SpecificationError
from spec_compiler.model.formulas import FALSE, TRUE, Atom, Comparison, Formula, rewrite
from spec_compiler.model.relations import holds, reading, references, weakened
from spec_compiler.model.specification import Specification
from spec_compiler.model.terms import Derived, Member, as_key, inner_name
from spec_compiler.monitor.monitor import Monitor, specification_of
from spec_compiler.monitor.records import Event
from spec_compiler.planner.records import Recommendation
from spec_compiler.readers.expressions import parse_typed, with_types
from spec_compiler.readers.vocabulary import Vocabulary


class Covering:
    def __init__(self, specification: Specification) -> None:
        self._classes, self._where = specification.classes, specification.where
        self._keys = {state.key for state in specification.states}
        states = {state.name: state for state in specification.states}
        self._vocabulary = Vocabulary(self._classes, states, states.__getitem__)

    def is_part_of(self, part: Act, whole: Act) -> bool:
        return part.activity == whole.activity and (
            self._folded(part).items() <= self._folded(whole).items()
        )

    def covers(self, when: str | None, example: Act, act: Act) -> bool:
        """Whether `when` holds of events with these values, for some choice of the others."""
        if when is None or self.is_part_of(act, example):
            return True

        def is_open(atom: Atom) -> bool:
            return any(inner_name(each.attribute) not in act.values for each in references(atom))

        known = weakened(self._parsed(when), is_open)
        return holds(rewrite(known, lambda atom: self._by_key(atom, act)), reading(act.values, {}))

    def _parsed(self, when: str) -> Formula:
        where = self._where
        try:
            return with_types(self._vocabulary.parse("condition", when, where), {}, where)
        except SpecificationError:  # only a guard can compare values with each other
            return parse_typed("guard", when, where)

    def _by_key(self, atom: Atom, act: Act) -> Formula:
        """Decides a test of a class or a key, in which letter case does not count."""
        match atom:
            case Comparison(Derived(term=Member(attribute, group)), _, wanted):
                is_true = (as_key(act.values[attribute]) in self._classes[group]) == wanted
            case Comparison(attribute, "==" | "!=" as sign, key) if attribute in self._keys:
                is_true = (as_key(act.values[attribute]) == as_key(key)) == (sign == "==")
            case _:
                return atom
        return TRUE if is_true else FALSE

    def _folded(self, act: Act) -> dict[str, object]:
        return {n: as_key(value) if n in self._keys else value for n, value in act.values.items()}


def is_about(advice: Recommendation, event: Event, monitor: Monitor) -> bool:
    return advice.activity == event.activity and Covering(specification_of(monitor)).covers(
        advice.when, Act(advice.activity, advice.example), Act(event.activity, event.attributes)
    )
