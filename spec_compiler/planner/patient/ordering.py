"""Puts a plan's steps in the order in which a doctor would want to take them."""

from collections.abc import Sequence

from spec_compiler.planner.patient.problem import Problem
from spec_compiler.planner.patient.world import ANYTHING, Course, Step

_MAX_REORDERED = 30


def tidied(problem: Problem, course: Course, severities: Sequence[int]) -> Course:
    """The course without needless steps or waits, and with the most pressing steps first."""
    course = problem.trimmed(course)
    if len(course) > _MAX_REORDERED:
        return course
    if any(step.time for step in course):
        course = problem.trimmed(_hoisted(problem, course))
    return _pressing_first(problem, course, severities)


def _is_as_good(problem: Problem, reordered: Course, course: Course) -> bool:
    """Whether it works as it is, lifts nothing more, and ends the harms no later."""
    new, old = problem.play(reordered), problem.play(course)
    is_as_prompt = new.urgent <= old.urgent and new.lifted.keys() <= old.lifted.keys()
    return not new.offended and new.course == reordered and is_as_prompt


def _hoisted(problem: Problem, course: Course) -> Course:
    """With nothing left until after a wait that could as well come before it."""
    for place in range(len(course)):
        step, others = course[place], [*course[:place], *course[place + 1 :]]
        for time in sorted({0, *[each.time for each in others]}) if step.act != ANYTHING else ():
            before = sum([each.time <= time for each in others])
            sooner = [*others[:before], step._replace(time=time), *others[before:]]
            if time < step.time and _is_as_good(problem, sooner, course):
                course = sooner
                break
    return course


def _pressing_first(problem: Problem, course: Course, severities: Sequence[int]) -> Course:
    """The steps that end the gravest harm go first, and then a stop goes before a start."""
    menus, harms = problem.means.menus, {number for number, _ in problem.world.harms}

    def gravity(place: int) -> int:
        left = problem.play([*course[:place], *course[place + 1 :]]).offended if harms else ()
        return max([severities[number] for number in left if number in harms], default=-1)

    def goes_before(one: tuple[int, Step], other: tuple[int, Step]) -> bool:
        is_stop = menus.enders >> one[1].act.activity & menus.starters >> other[1].act.activity & 1
        return one[1].time == other[1].time and (one[0], is_stop) > (other[0], False)

    ranked = [(gravity(place), step) for place, step in enumerate(course)] if course[1:] else []
    for place in range(1, len(ranked)):
        for sooner in [p for p in range(place) if goes_before(ranked[place], ranked[p])]:
            moved = [*ranked[:sooner], ranked[place], *ranked[sooner:place], *ranked[place + 1 :]]
            if _is_as_good(problem, *[[step for _, step in each] for each in (moved, ranked)]):
                ranked = moved
                break
    return [step for _, step in ranked] or course
