"""Small wards and histories, of which the oracles can try every future."""

from itertools import accumulate

from hypothesis import strategies as st

from tests.oracles.patient import DRUGS, EVENTS, FINDINGS, STANDING, TIMED, TIMED_EVENTS, Rule, Ward


@st.composite
def rules(draw, timed):
    standing = st.sampled_from([*STANDING, *TIMED] if timed else [*STANDING])
    events = st.sampled_from([*EVENTS, *TIMED_EVENTS] if timed else [*EVENTS])
    happening = st.one_of(standing, standing, events, events, st.sampled_from([*FINDINGS]))
    form = draw(st.sampled_from(["never", "never", "goal", "goal", "when", *["every"] * timed]))
    within = st.sampled_from([2, 4, *[None] * (form != "every")])
    return Rule(
        form,
        None if form == "every" else draw(standing if form == "goal" else happening),
        draw(events) if form in ("when", "every") else None,
        draw(st.sampled_from([0, 0, 2])) if timed and form == "when" else 0,
        draw(within) if timed and form != "never" else None,
        draw(st.none() | st.none() | standing),
        draw(st.sampled_from([True, True, False])),
        draw(st.sampled_from(["warning", "warning", "critical", "info"])),
    )


@st.composite
def wards(draw, timed, most=None):
    durations = st.sampled_from([None, None, None, 2, 4] if timed else [None])
    chosen = draw(st.lists(rules(timed), min_size=2, max_size=most or (3 if timed else 5)))
    if draw(st.booleans()):  # or few histories would end with a breach that stands
        chosen[0] = Rule("never", draw(st.sampled_from(["on(x)", "on(y)", "on(x) && on(y)"])))
    return Ward(tuple(chosen), draw(durations), draw(durations))


@st.composite
def traces(draw, longest):
    drug = st.fixed_dictionaries({"drug": st.sampled_from(DRUGS)})
    others = st.sampled_from([("Visit", {}), ("Dose", {}), ("Test", {"v": 1}), ("Test", {"v": 2})])
    starts = st.tuples(st.just("Start"), drug)
    kinds = st.sampled_from(
        [starts, starts, starts, st.tuples(st.just("Stop"), drug), others, others]
    )
    gaps = draw(st.lists(st.sampled_from([0, 0, 0, 2, 2, 4]), min_size=2, max_size=longest))
    return [(*draw(draw(kinds)), time) for time in accumulate(gaps)]
