"""Finds a course for all components by searching for few, as `schedule` does for automata.

Each component that owes something starts as a group of its own. The groups' courses are played
together on the whole case, and whoever is offended joins the groups whose steps had a part in that.
So a rule that no plan touches costs nothing, and a class is split only by the rules that object.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.forms import Every
from spec_compiler.planner.budget import Budget, Memo
from spec_compiler.planner.hitting_sets import Conflicts, HittingSets
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.rehearsal import ENDED, Played, Rehearsal
from spec_compiler.planner.patient.search import Aim, Allowed, Found, Search
from spec_compiler.planner.patient.world import ANYTHING, Act, Change, Course, Step, World
from spec_compiler.planner.solver import Prover

Group = frozenset[int]

_AIM = -2
"""Stands for a component, in the group that has to meet an aim."""

_ALL = Allowed()
_MAX_PAIRED = 12
_MAX_HOISTED = 30


class UnprovenError(Exception):
    """No course was found, but other values might give one."""


class Means:
    """What all problems share."""

    def __init__(self, menus: Menus) -> None:
        self.menus, self.stage = menus, menus.stage
        self.searched = Memo(self._search, size=20_000)

    def rules(self, group: Iterable[int]) -> list[Rule]:
        return sorted([self.stage.rules[n] for n in group if n >= 0], key=lambda rule: rule.rank)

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

    def after(self, act: Act) -> tuple["Problem", Change]:
        """Once it has happened at this instant."""
        stage = self.means.stage
        change = stage.after(self.world, stage.occurrence(Step(act)), self.counts)
        if self.actual is not None:
            change.offended.extend(
                set(stage.offends(self.actual, Step(act), self.counts)).difference(change.offended)
            )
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
        courses: dict[Group, Course] = {}
        while True:
            for group in pending:
                if (course := self._search(group, aim, allowed)) is None:
                    return Solution(None, [group - {_AIM}])
                courses[group] = course
            steps = sorted(
                [(step, g) for g, own in courses.items() for step in own], key=lambda e: e[0].time
            )
            played = self.play([step for step, _ in steps])
            offended = played.offended
            if aim and aim.act:
                alike = [i for i, (step, _) in enumerate(steps) if aim.is_alike(step.act)]
                offended |= {_AIM: {alike[0]}} if steps[alike[0]][0].time < aim.earliest else {}
            if not offended:
                return Solution(played.course, [group - {_AIM} for group in courses], played.truth)
            pending = _merged(
                list(courses), {n: [steps[i][1] for i in at] for n, at in offended.items()}
            )
            if allowed.script is not None:
                pending = [frozenset().union(*pending, *courses)]
            courses = {g: own for g, own in courses.items() if all(map(g.isdisjoint, pending))}

    def trimmed(self, course: Course, keep: Step | None = None) -> Course:
        """Without any step, or pair of steps, that could be left out."""
        places = [place for place, step in enumerate(course) if step is not keep]
        for size in (1, 2) if len(course) <= _MAX_PAIRED else (1,):
            for dropped in reversed([*combinations(places, size)]):
                played = self.play(
                    [step for place, step in enumerate(course) if place not in dropped]
                )
                if not played.offended and len(played.course) < len(course):
                    return self.trimmed(played.course, keep)
        return course

    def tidied(self, course: Course) -> Course:
        """Trimmed, and with nothing left until after a wait that could as well come before it."""
        course = self.trimmed(course)
        for place in range(len(course) if len(course) <= _MAX_HOISTED else 0):
            step, others = course[place], [*course[:place], *course[place + 1 :]]
            for time in (
                sorted({0, *[each.time for each in others]}) if step.act != ANYTHING else ()
            ):
                before = sum([each.time <= time for each in others])
                sooner = [*others[:before], step._replace(time=time), *others[before:]]
                if time < step.time and self.play(sooner)[:2] == (sooner, {}):
                    course = sooner
                    break
        return self.trimmed(course) if any(step.time for step in course) else course

    def shortcut(self, course: Course) -> Course | None:
        """One with only some of its steps, at any times, that is done no later."""
        found = self.solve(allowed=Allowed(script=tuple([step.act for step in course]))).course
        return None if found and found[-1].time > max([0, *[s.time for s in course]]) else found

    def _search(self, group: Group, aim: Aim | None, allowed: Allowed) -> Course | None:
        if self.is_closed:
            return None
        means, rules = self.means, self.means.rules(group)
        world = means.stage.part_of(self.world, rules)
        if aim is None or (aim.act and _AIM not in group):
            frozen = world._replace(memories=_Frozen(world.memories))
            found = means.searched((group, frozen, allowed), self.budget)
        else:
            found = Search(means.menus, rules, world, aim, allowed, self.budget).find()
        if not found.is_proven:
            raise UnprovenError
        return found.course


class _Frozen(dict[int, tuple[object, ...]]):
    def __hash__(self) -> int:  # type: ignore[override]  # it is only ever a key
        return hash(frozenset(self.items()))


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
