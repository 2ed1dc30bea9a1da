"""Rules and states that compile, but that can never fire, never be met or never be acted on."""

import re
from collections.abc import Iterator

from spec_compiler.authoring.contradictions import Contradictions, alternatives
from spec_compiler.authoring.scenes import Need, Scenes, activities_in, state_needed, ways
from spec_compiler.model.formulas import (
    FALSE,
    TRUE,
    Activity,
    Comparison,
    Formula,
    negation,
)
from spec_compiler.model.relations import conjuncts, references
from spec_compiler.model.specification import Component, Constraint, Form, Specification
from spec_compiler.model.terms import (
    Count,
    Derived,
    PatientState,
    Series,
    Turns,
    happening,
    is_standing,
    state_of,
    terms_in,
)

_STOPS_A_DRUG = re.compile(r"stop|discontinu|ceas|hold|withdr", re.I)
_FATES = {"never": "can never be violated", "goal": "can never be met", "when": "never applies"}
_CLOSES = "the `ends_on` event, after which the case is closed"


class DeadRules:
    """Each fault is the rest of a sentence that begins with the name of what has it."""

    def __init__(self, specification: Specification, scenes: Scenes) -> None:
        contradictions = Contradictions(specification, scenes)
        self._specification, self._scenes = specification, scenes
        self._reason, self._implies = contradictions.reason, contradictions.implies

    def of_ending(self) -> Iterator[str]:
        ends_on = self._specification.ends_on
        if ends_on is not None and (reason := self._reason(ends_on)):
            yield f"closes no case: no event can meet it; {reason}"

    def of_state(self, state: PatientState) -> Iterator[str]:
        if reason := self._reason(state.starts, in_state=True):
            yield f"never holds: no event can meet its `starts`; {reason}"
        elif self._implies(state.starts, state.ends):
            yield "never holds: every event that starts it also ends it; narrow its `ends`"
        if state.ends != FALSE and (reason := self._reason(state.ends, in_state=True)):
            yield f"is never ended: no event can meet its `ends`; {reason}"

    def of_component(self, component: Component) -> Iterator[str]:
        start, first = component.starts_on, component.model.parts[0]
        stops = list(filter(None, [component.stops_on, self._specification.stops_on]))
        stops += [part for each in stops for part in _parts(each)]
        if start is not None and (reason := self._reason(start)):
            if isinstance(first, Form) or terms_in([start]):  # of others, the automaton tells
                yield f"never starts: no patient can meet its `while` or `starts_on`; {reason}"
        elif start and any(self._implies(start, each) for each in stops):
            yield "never starts: every event that starts it also stops it; narrow the `stops_on`"
        elif isinstance(first, Form):
            yield from self._of_form(first, _while_of(component), start, stops)
        else:
            for part in component.model.parts:
                yield from self._of_declare(part) if isinstance(part, Constraint) else ()
        if any(isinstance(t, Series) and t.age == 0 for t in terms_in(component.tests())):
            yield "looks back over no time; give the window a length, such as 24h, or leave it out"

    def _of_form(
        self, form: Form, during: Formula, start: Formula | None, stops: list[Formula]
    ) -> Iterator[str]:
        kind, condition = form.template or "", form.condition
        if reason := self._reason(condition):
            yield f"{_FATES[kind]}: its `{kind}` cannot come true; {reason}"
            return
        for number, part in enumerate(_parts(condition), start=1):
            if reason := self._reason(part):
                yield f"has a part that cannot come true, number {number} between the ||; {reason}"
        if kind == "goal":
            if self._reason(negation(condition), during):
                also = "" if self._reason(negation(condition)) else " while its `while` holds"
                yield f"asks for nothing: its `goal` is always true{also}; say what must change"
        elif kind != "every":
            yield from self._of_trigger(form, during, stops)
        if kind == "never" and is_standing(condition) and self._hides_its_drug(condition, during):
            yield (
                "gives no advice: no step can end its `never`, and nobody is told to lift a rule "
                "by its `while`; move the drug from the `while` into the `never`, joined by &&"
            )
        if form.do != FALSE:
            yield from self._of_duty(form, during, start)

    def _of_trigger(self, form: Form, during: Formula, stops: list[Formula]) -> Iterator[str]:
        """Of a `never` or a `when` whose condition is possible by itself."""
        kind, condition = form.template or "", form.condition
        if during != TRUE and (reason := self._reason(condition, during)):
            yield f"{_FATES[kind]}: its `{kind}` cannot be true while its `while` holds; {reason}"
        elif any(self._implies(happening(condition), each) for each in stops):
            yield (
                f"{_FATES[kind]}: every event that meets its `{kind}` stops it, and is not judged; "
                "narrow the `stops_on`"
            )
        elif self._specification.ends_on and (ended := self._closing_in_the_past(condition)):
            yield (
                f"looks back at {ended!r}, {_CLOSES} and forgotten; to follow a patient from one "
                "stay to the next, take it out of `ends_on`"
            )

    def _of_duty(self, form: Form, during: Formula, start: Formula | None) -> Iterator[str]:
        condition, do = form.condition, form.do
        is_at_once = is_standing(do) and not (form.window and form.window.least)
        if reason := self._reason(do):
            yield f"can never be met: its `do` cannot come true; {reason}"
        elif is_at_once:
            if self._reason(condition, during, negation(do)):
                yield "asks for nothing: its `do` is true whenever its `when` is; change the `do`"
        elif self._closes(condition) or (start is not None and self._closes(start)):
            yield (
                f"can never be met: it asks for something after {_CLOSES}; to demand it before, "
                'write as in never = "Discharge && count(Letter) == 0"'
            )
        elif (
            form.template == "when"
            and not (is_standing(do) or is_standing(condition))
            and self._implies(do, condition)
        ):
            yield "asks for another each time that it is met; for care that recurs, write `every`"

    def _of_declare(self, rule: Constraint) -> Iterator[str]:
        for event in [each.event for each in rule.arguments]:
            if terms_in([event]) and (reason := self._reason(event)):
                yield f"has a condition in {rule.name[:80]} that no event can meet; {reason}"
                return
        is_forward = (rule.template or "").endswith(("Response", "Succession"))
        if is_forward and self._closes(rule.arguments[0].event):
            yield (
                f"looks in {rule.name[:80]} for an event after {_CLOSES}; for one before it write "
                "Precedence, or else change `ends_on`"
            )

    def _closes(self, condition: Formula) -> bool:
        return self._implies(condition, self._specification.ends_on)

    def _closing_in_the_past(self, condition: Formula) -> str | None:
        """An activity that closes the case, if the condition of another event rests on it."""
        own = activities_in(condition)
        if not own or any(self._closes(Activity(each)) for each in own):
            return None
        terms = terms_in([condition])
        earlier = [each.activity for each in terms if isinstance(each, Series)]
        states = filter(None, map(state_of, terms))
        earlier += [each.starts.name for each in states if isinstance(each.starts, Activity)]
        return next((name for name in earlier if self._closes(Activity(name))), None)

    def _hides_its_drug(self, condition: Formula, during: Formula) -> bool:
        """Whether only stopping a drug that the `while` names could end a standing breach."""
        needs = [need for way in ways(during) for need in way]
        states = [held[0].state for held in map(state_needed, needs) if held and held[1]]
        return any(
            self._is_planned(state.ends)
            and (state.key or any(map(_STOPS_A_DRUG.search, activities_in(state.ends))))
            for state in states
        ) and not all(any(map(self._can_end, way)) for way in ways(condition))

    def _can_end(self, need: Need) -> bool:
        """Whether some step of a plan may make this test fail."""
        if held := state_needed(need):
            return self._is_planned(held[0].state.ends if held[1] else held[0].state.starts)
        for name in [each.attribute for each in references(need.atom)]:
            term = name.term if isinstance(name, Derived) else None
            if isinstance(term, Count):
                state = term.holds.state
                if self._is_planned(state.starts) or self._is_planned(state.ends):
                    return True
            elif isinstance(term, Series) and self._is_planned(Activity(term.activity)):
                if term.picks_one:  # a test supplies a result that is absent, and changes no other
                    if term.attribute in self._specification.chosen or not need.is_true:
                        return True
                elif need.term is None or not self._scenes.passes(need, name, 10**9):
                    return True
        return False

    def _is_planned(self, condition: Formula) -> bool:
        return bool(activities_in(condition) - self._specification.unplanned)


def _parts(condition: Formula) -> tuple[Formula, ...]:
    """The parts that `||` joins. Empty if there is no `||` at the top."""
    return parts if len(parts := alternatives(condition)) > 1 else ()


def _while_of(component: Component) -> Formula:
    """Its `while`, which the reader has made into a start and a stop. `TRUE` if it has none."""
    if component.starts_on is None or component.stops_on is None:
        return TRUE
    during = negation(_untimed(alternatives(component.stops_on)[0]))
    is_while = set(conjuncts(during)) <= set(conjuncts(_untimed(component.starts_on)))
    return during if is_while and is_standing(during) else TRUE


def _untimed(condition: Formula) -> Formula:
    """The standing condition whose turning true this one is, or else this one."""
    match condition:
        case Comparison(Derived(term=Turns(standing))):
            return standing
    return condition
