"""Rules about the patient, against an evaluator of whole histories and a search of all futures."""

import re
from itertools import accumulate, combinations

from hypothesis import assume, given, note, settings
from hypothesis import strategies as st

from tests.continuous.cases import at_the_end
from tests.oracles.patient import (
    CLASSES,
    DRUGS,
    EVENTS,
    STANDING,
    TIMED,
    TIMED_EVENTS,
    Rule,
    Ward,
    endings,
    played,
)
from tests.tracking.cases import planned, seconds_at, stepped

FEWER = settings(max_examples=settings().max_examples // 2)


@st.composite
def rules(draw, timed, fading):
    """No plan counts on a result to grow too old, so only with `fading` can that help a rule."""
    anywhere = [each for each in TIMED if fading or "Test" not in each]
    standing = st.sampled_from([*STANDING, *anywhere] if timed else [*STANDING])
    goal = standing | st.sampled_from([*TIMED]) if timed else standing
    events = st.sampled_from([*EVENTS, *TIMED_EVENTS] if timed else [*EVENTS])
    form = draw(st.sampled_from(["never", "never", "goal", "goal", "when", *["every"] * timed]))
    condition = {"never": standing | events, "goal": goal, "when": standing | events}.get(form)
    within = (
        draw(st.sampled_from([2, 4, *[None] * (form != "every")]))
        if timed and form != "never"
        else None
    )
    return Rule(
        form,
        None if condition is None else draw(condition),
        draw(events) if form in ("when", "every") else None,
        draw(st.sampled_from([0, 0, 2])) if timed and form == "when" else 0,
        within,
        draw(st.none() | st.none() | standing),
        draw(st.sampled_from([True, True, False])),
    )


@st.composite
def wards(draw, timed, fading=False):
    durations = st.sampled_from([None, None, 2, 4] if timed else [None])
    chosen = draw(st.lists(rules(timed, fading), min_size=2, max_size=3 if timed else 5))
    return Ward(tuple(chosen), draw(durations), draw(durations))


@st.composite
def traces(draw, longest):
    drug = st.fixed_dictionaries({"drug": st.sampled_from(DRUGS)})
    kinds = st.one_of(
        *[st.tuples(st.just(name), drug) for name in ("Start", "Start", "Stop")],
        st.sampled_from([("Visit", {}), ("Dose", {}), ("Test", {"v": 1}), ("Test", {"v": 2})]),
    )
    gaps = draw(st.lists(st.sampled_from([0, 0, 2, 2, 4]), min_size=1, max_size=longest))
    return [(*draw(kinds), time) for time in accumulate(gaps)]


@FEWER
@given(wards(timed=False) | wards(timed=True, fading=True), traces(12))
def test_breaches(monitor_of, ward, trace):
    monitor = monitor_of("s.toml", ward.manifest([1] * 5), budget=2_000)
    assessments = stepped(monitor, trace)[1]
    after, expected = played(ward, trace)
    found = [
        (int(alert.components[0][1:]), seconds_at(each.timestamp))
        for each in assessments
        for alert in each.alerts
        if alert.kind in ("violation", "deadline")
    ]
    assert sorted(found) == expected
    assert assessments[-1].cost_now == len(after.owing())


def _unmet(ward, plan):
    """A time between two seconds counts as the later one."""
    failed = set()
    for activity, attributes, time in plan:
        while ward.now < time:
            ward, *offended = ward.a_second_later()
            failed = failed.union(*offended)
        drug = {"drug": attributes["drug"].lower()} if "drug" in attributes else {}
        ward, *offended = ward.after(activity, attributes | drug)
        failed = failed.union(*offended)
    return failed | ward.owing()


def _drugs(entry):
    """All that its condition covers."""
    text = (
        (entry.when or "True").replace("&&", "and").replace("||", "or").lower().replace("true", "1")
    )
    text = re.sub(r"in (\w)\b", lambda match: f"in {CLASSES[match[1]]!r}", text)
    return (
        [drug for drug in DRUGS + "e" if eval(text, {"drug": drug})]
        if "drug" in entry.example
        else [None]
    )


def _check_advice(monitor_of, ward, costs, trace, timed):
    text = ward.manifest(costs)
    monitor = monitor_of("s.toml", text, **({"budget": 100_000} if timed else {}))
    _, assessment = at_the_end(monitor, trace)
    note(f"{text}\n{assessment}")
    ward, _ = played(ward, trace)
    used = "".join(text.split("[[component]]")[1:])
    activities = {name for name in ("Visit", "Dose", "Test") if name in used}
    activities |= {"Start", "Stop"} if re.search(r"on\(|drug", used) else set()
    assume(least := endings(ward, activities, timed))

    def cost(numbers):
        return sum(costs[number] for number in numbers)

    def numbers(names):
        return frozenset(int(name[1:]) for name in names)

    best, rules = min(map(cost, least)), range(len(ward.rules))
    clashing = [
        frozenset(c)
        for n in rules
        for c in combinations(rules, n + 1)
        if all(e & set(c) for e in least)
    ]
    conflicts = {each for each in clashing if not any(other < each for other in clashing)}
    assert set(map(numbers, assessment.conflicts)) <= conflicts
    assert assessment.cost_best <= best
    assume(assessment.exact or not timed)
    assert assessment.exact
    assert (assessment.cost_best, set(map(numbers, assessment.conflicts))) == (best, conflicts)
    assert cost(_unmet(ward, planned(assessment))) == best
    for option in assessment.options:
        assert _unmet(ward, planned(assessment, option.plan)) == numbers(option.give_up)

    for entry in () if timed else (*assessment.recommended, *assessment.avoid):
        for drug in _drugs(entry) if entry.activity != "Test" else ():
            after, *offended = ward.after(entry.activity, {"drug": drug})
            price = min(cost(each.union(*offended)) for each in endings(after, activities, timed))
            assert price == getattr(entry, "cost_best", best), (entry, drug)
    start = Ward(ward.rules, ward.lasts, ward.lingers, now=ward.now)
    banned = {(ban.activity, drug) for ban in assessment.banned for drug in _drugs(ban)}
    for name in activities - {"Test"}:
        for drug in DRUGS if name in ("Start", "Stop") else [None]:
            now, at_first = (each.after(name, {"drug": drug})[1] for each in (ward, start))
            is_listed = (name, drug) in banned or (name, None) in banned
            assert is_listed >= bool(now - at_first), (name, drug)
            assert is_listed <= bool(now or at_first), (name, drug)


@FEWER
@given(wards(timed=False), st.permutations([1, 2, 4, 8, 16]), traces(6))
def test_costs_conflicts_and_advice(monitor_of, ward, costs, trace):
    _check_advice(monitor_of, ward, costs, trace, timed=False)


@settings(max_examples=settings().max_examples // 20)
@given(wards(timed=True), st.permutations([1, 2, 4]), traces(4))
def test_costs_conflicts_and_plans_in_time(monitor_of, ward, costs, trace):
    _check_advice(monitor_of, ward, costs, trace, timed=True)
