"""Finds a course for all components by searching for few, as `schedule` does for automata.

Each component that owes something starts as a group of its own. The groups' courses are played
together on the whole case, and whoever is offended joins the groups whose steps had a part in that.
So a rule that no plan touches costs nothing, and a class is split only by the rules that object.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.forms import Every
from spec_compiler.planner.budget import Budget, Memo
from spec_compiler.planner.hitting_sets import Conflicts, HittingSets
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.progress import Progress
from spec_compiler.planner.patient.rehearsal import ENDED, Played, Rehearsal
from spec_compiler.planner.patient.search import Aim, Allowed, Found, Search, durations
from spec_compiler.planner.patient.world import Act, Change, Course, FixedMemories, Step, World
from spec_compiler.planner.solver import Engine, Prover

Group = frozenset[int]

_AIM = -2
"""Stands for a component, in the group that has to meet an aim."""

_ALL = Allowed()
_MAX_PAIRED = 12


class UnprovenError(Exception):
    """No course was found, but other values might give one."""


class Means:
    """What all problems share."""

    def __init__(self, menus: Menus, engine: Engine) -> None:
        self.menus, self.stage, self.progress = menus, menus.stage, Progress(menus.stage, engine)
        self.searched = Memo(self._search, size=20_000)

    def rules(self, group: Iterable[int]) -> list[Rule]:
        return sorted([self.stage.rules[n] for n in group if n >= 0], key=lambda rule: rule.rank)

    def can_be_lifted(self, number: int) -> bool:
        """Whether a plan may stop the component while it owes something."""
        if number < 0 or not (rule := self.stage.rules[number]).life.stop:
            return False
        return bool(
            rule.reach.lifters & self.menus.plannable if rule.reach else rule.life.planned_stop
        )

    def _search(self, key: tuple[Group, World, Allowed], budget: Budget) -> Found:
        group, world, allowed = key
        return Search(self.menus, self.rules(group), world, None, allowed, budget).find()


class Solution(NamedTuple):
    course: Course | None
    groups: Sequence[Group]
    """If there is no course, the one that has none."""
    truth: int = 0


class Problem(NamedTuple):
    means: Means
    world: World
    owing: frozenset[int]
    counts: Callable[[int], bool]
    """Whether a component is this problem's concern."""
    budget: Budget
    concerns: Callable[[int], bool]
    """Whether it was before any was left out. What such a component needs may lift another."""
    is_closed: bool = False
    actual: World | None = None
    """Given if `world` is as it will be after some steps that are taken for granted."""

    def without(self, components: Collection[int]) -> "Problem":
        counts = self.counts
        return self._replace(counts=lambda number: number not in components and counts(number))

    def only(self, components: Collection[int]) -> "Problem":
        return self._replace(counts=components.__contains__)

    def without_routine(self) -> "Problem":
        """Supposing that what `every` asks for is seen to, however long a course takes."""
        trackers = [self.means.stage.trackers.get(slot) for slot in self.world.memories]
        routine = {each.seat.component for each in trackers if isinstance(each, Every)}
        return self.without(routine - self.owing)

    def with_harms(self) -> "Problem":
        """Each standing breach has to end as soon as it could if no other rule stood in the way."""
        harms = [
            (n, self._soonest_end(n)) for n in sorted(self.owing) if self.means.stage.is_harm(n)
        ]
        return self.with_deadlines(*harms)

    def with_deadlines(self, *harms: tuple[int, int]) -> "Problem":
        return self._replace(world=self.world._replace(harms=harms))

    def _soonest_end(self, harm: int) -> int:
        alone = self.only({harm})
        if not any(durations(self.means.rules([harm]), self.means.menus)):
            return 0
        course, soonest = alone.solve().course, 0
        while course and (soonest := course[-1].time):
            course = alone.with_deadlines((harm, soonest - 1)).solve().course
        return soonest

    def after(self, act: Act) -> tuple["Problem", Change]:
        """Once it has happened at this instant."""
        stage = self.means.stage
        change = stage.after(self.world, stage.occurrence(Step(act)), self.counts)
        if self.actual is not None:
            change.offended.extend(
                set(stage.offends(self.actual, Step(act), self.counts)).difference(change.offended)
            )
        change.offended.extend(filter(self.counts, stage.worsened(self.world, change.world)))
        concerned = self.owing.union([rule.number for rule in change.heard])
        owing = frozenset([n for n in concerned if stage.rules[n].owes(change.world.memories)])
        self.budget.spend(10 + len(concerned) // 4)
        return self._replace(
            world=change.world, owing=owing, is_closed=change.is_last, actual=None
        ), change

    def granting(self, acts: Iterable[Act]) -> "Problem":
        problem = self
        for act in acts:
            problem, _ = problem.after(act)
        return problem._replace(actual=self.world)

    def play(self, course: Course) -> Played:
        return Rehearsal(self.means.menus, self.world, self.owing, self.counts, self.budget).play(
            course
        )

    def works(self, course: Course) -> bool:
        return not self.play(course).offended

    def solve(
        self,
        aim: Aim | None = None,
        helped: Collection[int] = (),
        allowed: Allowed = _ALL,
    ) -> Solution:
        """The aim's event is searched for together with the components that it has `helped`."""
        first = [frozenset([_AIM, *filter(self.counts, helped)])] if aim and aim.act else []
        pending = first + [
            frozenset([n]) for n in sorted(self.owing.difference(*first)) if self.counts(n)
        ]
        if allowed.script is not None and pending:  # each of its steps can be taken only once
            pending = [frozenset().union(*pending)]
        courses: dict[Group, Found] = {}
        while True:
            for group in pending:
                courses[group] = self._search(group, aim, allowed)
                if courses[group].course is None:
                    return Solution(None, [group - {_AIM}])
            steps = _interleaved(courses)
            played = self.play([step for step, _ in steps])
            offended = played.offended
            if aim and aim.act:
                alike = [i for i, (step, _) in enumerate(steps) if aim.is_alike(step.act)]
                offended |= {_AIM: {alike[0]}} if steps[alike[0]][0].time < aim.earliest else {}
            # A step from another group is needed there. One from a component's own may not be.
            lifts = [n for n, position in played.lifted.items() if n in steps[position][1]]
            if not offended and lifts and len(courses) > 1 and self._only_lifts(played.course):
                offended = {min(lifts): set(range(len(steps)))}
            if not offended:
                return Solution(played.course, [group - {_AIM} for group in courses], played.truth)
            pending = _merged(
                list(courses), {n: [steps[i][1] for i in at] for n, at in offended.items()}
            )
            if allowed.script is not None:
                pending = [frozenset().union(*pending, *courses)]
            courses = {g: own for g, own in courses.items() if all(map(g.isdisjoint, pending))}

    def trimmed(self, course: Course, keep: Step | None = None) -> Course:
        """Without any step, or pair of steps, that could be left out.

        Care is not left out in favour of a step that would then be there only to lift its rule.
        """
        places = [place for place, step in enumerate(course) if step is not keep]
        evaded = self.evaded(self.play(course)) if places else set()
        for size in (1, 2) if len(course) <= _MAX_PAIRED else (1,):
            for dropped in reversed([*combinations(places, size)]):
                played = self.play([each for p, each in enumerate(course) if p not in dropped])
                if not played.offended and len(played.course) < len(course):
                    still_evaded = self.evaded(played)
                    if not still_evaded or still_evaded < evaded:
                        return self.trimmed(played.course, keep)
        return course

    def evaded(self, played: Played) -> set[int]:
        """The components that the course lifts, and that what the others need of it would not."""
        script, evaded = Allowed(script=tuple([step.act for step in played.course])), set()
        for number in played.lifted:
            needed = self.without([number]).solve(allowed=script).course
            if number not in self.only([number]).play(needed or ()).lifted:
                evaded.add(number)
        return evaded

    def _only_lifts(self, course: Course) -> bool:
        """Whether, even when it is trimmed, it has a step that is there only to lift a duty."""
        whole = self._replace(counts=self.concerns)
        whole = whole.without(whole.play(course).offended)
        return bool(whole.evaded(whole.play(whole.trimmed(course))))

    def shortcut(self, course: Course) -> Course | None:
        """One with only some of its steps, at any times, that is done no later."""
        found = self.solve(allowed=Allowed(script=tuple([step.act for step in course]))).course
        return None if found and found[-1].time > max([0, *[s.time for s in course]]) else found

    def _search(self, group: Group, aim: Aim | None, allowed: Allowed) -> Found:
        """A duty that cannot be met may still be lifted, by a step that another group needs."""
        found = self._search_alone(group, aim, allowed)
        if found.course is None and any(map(self.means.can_be_lifted, group)):
            for others in self._other_groups(group):
                if (found := self._search_alone(group | others, aim, allowed)).course is not None:
                    break
        return found

    def _other_groups(self, group: Group) -> Iterator[Group]:
        """Each other component that owes something, then with those in its way. Then all."""
        everyone: Group = frozenset()
        for number in sorted(filter(self.concerns, self.owing)):
            alone = frozenset([number])
            own = self._replace(owing=alone, counts=self.concerns, concerns=lambda _: False)
            solution = own.without(group - alone).solve()
            for others in dict.fromkeys([alone, solution.groups[0]]):
                if not others <= group:
                    yield others
            everyone |= frozenset() if solution.course is None else solution.groups[0]
        if not everyone <= group:
            yield everyone

    def _search_alone(self, group: Group, aim: Aim | None, allowed: Allowed) -> Found:
        if self.is_closed:
            return Found(None)
        means, rules = self.means, self.means.rules(group)
        world = means.stage.part_of(self.world, rules)
        if aim is None or (aim.act and _AIM not in group):
            frozen = world._replace(memories=FixedMemories(world.memories))
            found = means.searched((group, frozen, allowed), self.budget)
        else:
            found = Search(means.menus, rules, world, aim, allowed, self.budget).find()
        if not found.is_proven:
            raise UnprovenError
        return found


def _interleaved(courses: Mapping[Group, Found]) -> list[tuple[Step, Group]]:
    """The groups' steps by time, and at the start those that end a standing harm."""
    steps = [
        ((step.time, place >= found.urgent), step, group)
        for group, found in courses.items()
        for place, step in enumerate(found.course or ())
    ]
    return [(step, group) for _, step, group in sorted(steps, key=itemgetter(0))]


def _merged(groups: list[Group], blamed: dict[int, list[Group]]) -> list[Group]:
    """The groups that are new. One offender's are left to the next round if another's has them."""
    merged: list[Group] = []
    for number, causes in sorted(blamed.items(), key=lambda each: len(each[1])):
        own = [group for group in groups if number in group]
        union = frozenset([number] * (number != ENDED)).union(*own, *causes)
        if union not in groups and all(map(union.isdisjoint, merged)):
            merged.append(union)
    if not merged and len(groups) == 1:  # the search gave a part the benefit of the doubt
        raise UnprovenError
    return merged or [frozenset().union(*groups)]


class Options(Prover):
    def __init__(
        self, problem: Problem, hitting_sets: HittingSets, earlier: Conflicts | None = None
    ) -> None:
        super().__init__(hitting_sets, problem.budget, earlier)
        self.solutions: dict[tuple[int, ...], Solution] = {}
        """By what is given up."""
        self._problem = problem

    def can_meet_all_but(self, given_up: tuple[int, ...]) -> bool:
        if given_up not in self.solutions:
            solution = self._problem.without(given_up).solve()
            if solution.course is None:
                self.conflicts |= {self._minimal(solution.groups[0])}
                return False
            self.solutions[given_up] = solution
        return True

    def _minimal(self, conflict: Group) -> Group:
        for component in sorted(conflict):
            if component in conflict and len(conflict) > 1:
                solution = self._problem.only(conflict - {component}).solve()
                conflict = solution.groups[0] if solution.course is None else conflict
        return conflict
