"""Which terms and activities concern a component, and in which direction.

That is what lets an event cost what the patient is on, however many rules there are.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.continuous.parts import FinitePart
from spec_compiler.automata.patient.conditions import activities_of, needs
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.patient.terms import Followed, Terms
from spec_compiler.automata.trackers.tracker import Tracker
from spec_compiler.model.formulas import (
    FALSE,
    Atom,
    Comparison,
    Formula,
    Not,
    Or,
    Reference,
    Relation,
)
from spec_compiler.model.specification import Component, Form
from spec_compiler.model.terms import (
    Count,
    Derived,
    Holds,
    Member,
    Series,
    Turns,
    conditions_of,
    is_standing,
    is_timed,
    state_of,
    terms_in,
)


class Leaning(NamedTuple):
    """Terms, as masks, by whether it is their rising or their falling that is meant."""

    up: int = 0
    down: int = 0

    def __or__(self, other: "Leaning") -> "Leaning":
        return Leaning(self.up | other.up, self.down | other.down)

    def __invert__(self) -> "Leaning":
        return Leaning(self.down, self.up)


class Reach(NamedTuple):
    """Sets of terms and of activities are masks."""

    reads: int
    """With all that those rest on."""
    standing: int
    """The terms whose change it must hear of."""
    hears: Sequence[tuple[int, int]]
    """Activities that it must hear of, each if these terms are true."""
    needs: int
    """The terms without which it comes to no harm."""
    wakes_first: bool
    """Whether any first event concerns it."""
    calls: Leaning
    """The changes that bring it closer to being met. `wants` has those that lift it too."""
    wants: Leaning
    fears: Leaning
    rouses: Leaning
    """What may start it."""
    asks: int
    """The activities that may help it by themselves, not through a term."""
    helps: int
    harms: int
    sees: int
    lifters: int
    """The activities that may stop it while it owes something. Any may, if waiting can."""
    demands: int
    """The results that it may need to be recent."""


class Reaching:
    def __init__(self, terms: Terms) -> None:
        self._terms, self._alphabet = terms, terms.alphabet
        self._at_first = terms.reading(Patient())

    def of(
        self, component: Component, parts: Sequence[FinitePart | Tracker], stop: Formula
    ) -> Reach:
        """`stop` is the whole specification's."""
        wants = fears = Leaning()
        asks = minds = standing = 0
        hears: list[tuple[int, int]] = []
        wakes_first, is_form = False, isinstance(form := component.model.parts[0], Form)

        def note(condition: Formula, *, wanted: bool, feared: bool = False) -> None:
            """`feared` is for what can do harm both ways."""
            nonlocal wants, fears, asks, minds, standing, wakes_first
            leaning = self._leaning(condition) if wanted else ~self._leaning(condition)
            wants, fears = wants | leaning, fears | ~leaning | (leaning if feared else Leaning())
            for each in condition.operands if isinstance(condition, Or) else [condition]:
                if is_standing(each):
                    standing |= leaning.up | leaning.down
                    wakes_first |= self._is_true_at_first(each) != (wanted and not feared)
                else:
                    activities = activities_of(each, self._alphabet)
                    hears.append((activities, needs(each, self._terms.bits)))
                    asks |= (1 if activities & 1 else activities) * wanted
                    if feared or not wanted:
                        sure = self._terms.results.regardless(each) if is_form else each
                        minds |= activities_of(sure, self._alphabet)

        note(component.starts_on or FALSE, wanted=False)
        for condition in (component.stops_on or FALSE, stop):
            note(condition, wanted=True, feared=True)  # no plan may forgo a duty
        lifts, wants, required = wants, Leaning(), 0
        lifters = asks | self._movers(lifts, ~self._terms.constant, self._terms.planned)
        if any(
            is_timed(self._terms.all[bit])
            for bit in diagrams.bits(standing & ~self._terms.constant)
        ):
            lifters = self._alphabet.every_activity
        if isinstance(form, Form):
            if form.template != "every":
                note(form.condition, wanted=form.template == "goal")
            note(form.do, wanted=True)
            if form.template == "when" and is_standing(form.do):  # any later event may find it true
                hears.append((self._alphabet.every_activity, 0))
            wakes_first |= form.template == "every"
            is_plain = component.starts_on is None and form.template in ("never", "when")
            required = needs(form.condition, self._terms.bits) if is_plain else 0
        else:
            both = self.mask(component.tests())
            wants, fears = wants | Leaning(both, both), fears | Leaning(both, both)
            for part in parts:
                hears.append((part.listens | part.wakes, 0))
                minds |= part.listens | part.wakes
                for state in part.states:
                    asks |= state.uses | state.moves_on & 1
                asks |= part.demands
        reads = self.mask([*component.tests(), stop])
        demands, calls, wants = self._terms.demanded_by(component), wants, wants | lifts
        # No result moves in a plan, but a test supplies one that the component demands.
        planned, movable = self._terms.planned, ~self._terms.constant
        helps = asks | self._movers(wants, movable | demands, planned)
        harms = minds | self._movers(fears, movable, planned)
        sees = helps | harms | self._movers(Leaning(reads, reads), reads, self._terms.states)
        for activities, _ in hears:
            sees |= activities
        return Reach(
            reads,
            standing,
            hears,
            required,
            wakes_first,
            calls,
            wants,
            fears,
            self._leaning(component.starts_on or FALSE),
            asks,
            helps,
            harms,
            sees,
            lifters
            * (
                not isinstance(form, Form)
                or form.template != "never"
                or is_standing(form.condition)
            ),
            demands,
        )

    def mask(self, tests: Iterable[Formula]) -> int:
        terms = terms_in(tests)
        results = [each for each in terms if isinstance(each, Series) and each.picks_one]
        terms += [Series("latest", each.activity, each.attribute) for each in results]
        return sum({self._terms.bits[term] for term in terms})

    def _movers(self, leaning: Leaning, movable: int, states: Sequence[Followed]) -> int:
        """The activities that may move these terms that way."""
        terms, activities = self._terms, 0
        for bit in diagrams.bits((leaning.up | leaning.down) & movable):
            term, is_up, is_down = terms.all[bit], leaning.up >> bit & 1, leaning.down >> bit & 1
            if (state := state_of(term)) is not None:
                followed = states[terms.numbers[state]]
                for mask in [followed.starters] * is_up + [followed.enders] * is_down:
                    activities |= 0 if followed.by_time and mask & 1 else mask
            elif isinstance(term, Series) and (is_up or term.picks_one):
                activities |= 1 << self._alphabet.numbers[term.activity]
        return activities

    def _is_true_at_first(self, condition: Formula) -> bool:
        name = condition.attribute if isinstance(condition, Comparison) else None
        if isinstance(name, Derived) and isinstance(name.term, Turns):
            condition = name.term.condition
        return self._terms.test(condition)(self._at_first)

    def _leaning(self, condition: Formula) -> Leaning:
        """The changes that may make it true."""
        if isinstance(condition, Not):
            return ~self._leaning(condition.operands[0])
        found = Leaning()
        if isinstance(condition, Comparison):
            sign = (
                ">"
                if condition.constant is True and condition.operator == "=="
                else condition.operator[0]
            )
            found = self._of_name(condition.reference, sign)
        elif isinstance(condition, Relation):
            for coefficient, reference in condition.terms:
                own = self._of_name(reference, condition.operator[0])
                found |= own if coefficient > 0 else ~own
        elif not isinstance(condition, Atom):
            for operand in condition.operands:
                found |= self._leaning(operand)
        return found

    def _of_name(self, reference: Reference, sign: str) -> Leaning:
        term = reference.attribute.term if isinstance(reference.attribute, Derived) else None
        if term is None or isinstance(term, Member):
            return Leaning()
        if isinstance(term, Turns):
            return self._leaning(term.condition)
        bit, beneath = self._terms.bits[term], self.mask(conditions_of(term))
        is_ordered = isinstance(term, Holds | Count) or not term.picks_one
        own = {">": Leaning(bit, 0), "<": Leaning(0, bit)}.get(sign if is_ordered else "")
        return (own or Leaning(bit, bit)) | Leaning(beneath, beneath)
