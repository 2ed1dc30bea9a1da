"""The entries of a cluster's `recommended` and `avoid`, once its options and its plan are known."""

from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.model.times import stamp
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.hitting_sets import HittingSets
from spec_compiler.planner.patient.candidates import FEW, Candidates
from spec_compiler.planner.patient.describing import described, entry_for
from spec_compiler.planner.patient.judging import Judge
from spec_compiler.planner.patient.menus import Box, Menu
from spec_compiler.planner.patient.moves import asked_by
from spec_compiler.planner.patient.offers import Caution, Offer, Offers
from spec_compiler.planner.patient.problem import Options, Problem, UnprovenError
from spec_compiler.planner.patient.times import Times
from spec_compiler.planner.patient.world import ANYTHING, Course
from spec_compiler.planner.records import Outcome, Recommendation
from spec_compiler.planner.results import Risk


class Entries:
    """`automata` are the cluster's components that read no term."""

    def __init__(
        self,
        compiled: Compiled,
        hitting_sets: HittingSets,
        problem: Problem,
        prover: Options,
        cheapest: Sequence[tuple[int, ...]],
        automata: Collection[int],
    ) -> None:
        self._compiled, self._problem, self._cheapest = compiled, problem, cheapest
        solutions = [prover.solutions[each] for each in cheapest]
        self._groups = [group for each in solutions for group in each.groups]
        self._known = problem.means.rules(
            filter(problem.counts, set(automata).union(*self._groups, *prover.conflicts))
        )
        self._truth = problem.means.stage.terms.truth((problem.actual or problem.world).patient)
        for solution in solutions:
            self._truth |= solution.truth
        self._judge = Judge(problem, hitting_sets, prover.conflicts, cheapest)
        self._harms = {number for number in problem.owing if problem.means.stage.is_harm(number)}
        self._owing = problem.means.rules(filter(problem.counts, problem.owing))

    def added_to(self, dated: Dated, course: Course, now: int, timing: type[Times]) -> Dated:
        problem, menus = self._problem, self._problem.means.menus
        helpful = {r.number: r.reach.helps if r.reach else asked_by(r) for r in self._owing}
        kept = problem.without(problem.play(course).offended)
        openings = list(_openings(kept, course))
        activities = sum({1 << each[0].act.activity for each, _ in openings})
        for each in helpful.values():
            activities |= each & menus.plannable
        others = {
            a: [r for r in menus.fearing[a] if problem.counts(r.number)]
            for a in diagrams.bits(activities)
        }
        concerned = {rule.number for rule in self._known}
        running = {self._compiled.initial(slot).component for slot in problem.world.memories}
        for own in others.values():
            concerned.update([r.number for r in own if len(own) <= FEW or r.number in running])
        times = timing(problem, self._cheapest, concerned)
        recommended, avoid, risks, first_due, exact = [], [], list[Risk](), None, True
        for activity, own in others.items():
            callers = [rule for rule in self._owing if helpful[rule.number] >> activity & 1]
            known = [r for r in self._known if r.listens(menus.stage.alphabet) >> activity & 1]
            rules = [*callers, *known]
            candidates = Candidates(menus, problem.world, self._truth, activity, rules, own)
            offers = Offers(candidates, self._judge, times, callers, self._harms)
            try:
                offers.judge_all()
                for opening, is_urgent in openings:
                    if opening[0].act.activity == activity:
                        self._offer_first(offers, kept, opening, is_urgent)
            except UnprovenError:
                exact = False
            for offer, boxes in offers.recommended.items():
                # To stop one drug or another is a choice, not one piece of advice.
                for some in (
                    _by_key(offers.menu, boxes) if menus.enders >> activity & 1 else [boxes]
                ):
                    recommended.append(self._recommendation(offers, offer, some, now))
                if offer.due is not None and course and offers.menu.contains(boxes, course[0].act):
                    first_due = now + offer.due
            avoid += [(self._avoidance(offers, caution), caution.rise) for caution in offers.avoid]
            risks += _risks(offers)
        tipping = times.tipping() if course else None
        advice = dated.advice._replace(
            exact=exact,
            recommended=recommended,
            recommended_if_first=recommended,
            avoid=avoid,
            risks=risks,
        )
        tipping = None if tipping is None else now + tipping
        return dated._replace(advice=advice, first_due=first_due, tipping=tipping)

    def _offer_first(self, offers: Offers, kept: Problem, course: Course, is_urgent: bool) -> None:
        """It is there for those that would fail without it, and for what they stand against."""
        in_need = frozenset([each for each in kept.play(course[1:]).offended if each >= 0])
        behind = [self._behind(each) for each in in_need if not in_need & kept.owing]
        if is_urgent and in_need.isdisjoint(self._harms):  # it clears the way for their end
            near = [n for group in self._groups if group & in_need for n in group & self._harms]
            behind.append(near or list(self._harms))
        because = frozenset(filter(kept.counts, in_need.union(*behind)))
        meets = [slot for each in because for slot in self._compiled.slots[each]]
        if because:  # or else it is routine care, which has advice of its own
            offers.offer_first(course, kept, because, meets, is_urgent=is_urgent)

    def _behind(self, number: int) -> list[int]:
        """Those that owe something which could upset this component."""

        def could_upset(owing: Rule) -> bool:
            if rule.reach and owing.reach and not owing.reach.asks & rule.reach.harms:
                (up, down), fears = owing.reach.wants, rule.reach.fears
                return bool(up & fears.up or down & fears.down)
            return True

        rule, group = (
            self._problem.means.stage.rules[number],
            frozenset().union(*[g for g in self._groups if number in g]),
        )
        owing = [each for each in self._owing if each.number in group]
        return [each.number for each in list(filter(could_upset, owing)) or owing]

    def _avoidance(self, offers: Offers, caution: Caution) -> Recommendation:
        """It makes no exception for a dose of the same drug that is worse still."""
        menu = offers.menu
        worse = [
            box
            for other, boxes in offers.avoid.items()
            for box in boxes
            if menu.keys and other.because > caution.because and box[1:] != menu.whole[1:]
        ]
        entry = entry_for(self._compiled, menu, offers.avoid[caution], caution.because, worse)
        return replace(entry, partial=caution.is_partial)

    def _recommendation(
        self, offers: Offers, offer: Offer, boxes: Sequence[Box], now: int
    ) -> Recommendation:
        menu = offers.menu
        outcomes = [
            Outcome(
                described(menu, [menu.result_of(box)]),
                menu.example(menu.act(box), found=True),
                max(0, harm.rise) if harm else 0,
            )
            for box, harm in offers.results.get(boxes[0], ())
        ]
        return replace(
            entry_for(self._compiled, menu, boxes, offer.because),
            partial=offer.is_partial,
            urgent=offer.is_urgent,
            due=None if offer.due is None else stamp(now + offer.due),
            not_before=stamp(now + offer.not_before) if offer.not_before else None,
            outcomes=tuple(sorted(outcomes, key=lambda outcome: outcome.cost_best)),
        )


def _openings(kept: Problem, course: Course) -> Iterator[tuple[Course, bool]]:
    """The plan, and the plan with each other step that could as well be its first.

    Also whether that step is among those that end the standing harms.
    """
    urgent = kept.play(course).urgent
    for place, step in enumerate(course):
        if step.act != ANYTHING and not (place and step.time):
            moved = [step, *course[:place], *course[place + 1 :]]
            if not place or (step not in course[:place] and _is_as_good(kept, moved)):
                yield moved, place < urgent


def _is_as_good(kept: Problem, course: Course) -> bool:
    played = kept.play(course)
    return not (played.offended or kept.evaded(played) or kept.after(course[0].act)[1].offended)


def _by_key(menu: Menu, boxes: Sequence[Box]) -> list[list[Box]]:
    keys = dict.fromkeys([box[:1] if menu.keys else box for box in boxes])
    return [[box for box in boxes if box[: len(each)] == each] for each in keys]


def _risks(offers: Offers) -> list[Risk]:
    menu, risks = offers.menu, dict[tuple[int, ...], Risk]()
    for choice in [box for boxes in offers.recommended.values() for box in boxes]:
        for box, harm in offers.results.get(choice, ()):
            if harm and harm.rise > 0:
                when = described(menu, [menu.result_of(box)])
                for conflict in [tuple(sorted(each)) for each in harm.conflicts]:
                    risks.setdefault(conflict, Risk(menu.activity, conflict, when, harm.rise))
    return [risks[each] for each in sorted(risks)]
