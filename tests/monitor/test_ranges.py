"""A comparison is true of a range only if all of it meets it."""

import operator
import random
from fractions import Fraction

import pytest

from spec_compiler import Event
from spec_compiler.model.ranges import as_range
from tests.cases import continuous, manifest, pnml, replayed, variable, writes

SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
HALVES = [Fraction(each, 2) for each in range(-20, 60)]
RANGES = {
    **{
        f"{s}{n}": [x for x in HALVES if SIGNS[s](x, n)] for s in list(SIGNS)[:4] for n in (4, 5, 6)
    },
    **{f"{a}-{b}": [x for x in HALVES if a <= x <= b] for a in (2, 4, 5) for b in (5, 6, 9)},
}
TESTS = [(sign, constant) for sign in SIGNS for constant in (4, 5, 6)]


def meets(value, sign, constant):
    return all(SIGNS[sign](each, constant) for each in RANGES.get(value, [value]))


def events(*values):
    return [Event("c", *each, f"2026-03-11T{hour:02}:00:00Z") for hour, each in enumerate(values)]


def broken(monitor, *values):
    """Each state is stored and read again."""
    state, found = None, set()
    for event in events(*values):
        state, assessments = monitor.step(state, event)
        state = monitor.unpack(monitor.pack(state))
        alerts = [alert for each in assessments for alert in each.alerts]
        found.update(n for each in alerts if each.kind == "violation" for n in each.components)
    return found


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("< 15", None, 15),
        ("≥2.5", 2.5, None),
        ("5 \u2013 10", 5, 10),
        ("-5--2", -5, -2),
        ("1 to 2", 1, 2),
        ("1..2", 1, 2),
    ],
)
def test_spellings(text, low, high):
    assert [b if abs(b) < 1e9 else None for b in as_range(text).bounds[:2]] == [low, high]


@pytest.mark.parametrize(
    "text", ["2026-03", "03-11", "10-5", "<", "<15 mg", "<1e999", "1,5-2", "15"]
)
def test_what_is_no_range(text):
    assert as_range(text) is None


@pytest.mark.parametrize(
    ("mode", "key", "rule"),
    [
        ("trace", "formula", "G !(T && x {} {})"),
        ("trace", "declare", "Absence[T] |A.x {} {} |0,9,h"),
        ("continuous", "declare", "Absence[T] |A.x {} {} |"),
        ("continuous", "never", "T && x {} {}"),
        ("continuous", "never", "latest(T, x) {} {}"),
        ("continuous", "never", "latest(T, x) {} {} * latest(T, y)"),
    ],
)
def test_every_comparison_in_one_specification(monitor_of, mode, key, rule):
    rules = {f"{sign}{constant}": {key: rule.format(sign, constant)} for sign, constant in TESTS}
    monitor = monitor_of("s.toml", manifest({"mode": mode}, **rules))
    for value in RANGES:
        expected = {f"{sign}{constant}" for sign, constant in TESTS if meets(value, sign, constant)}
        assert broken(monitor, ("T", {"x": value, "y": 1})) == expected, value


@pytest.mark.parametrize("mode", ["trace", "continuous"])
def test_several_comparisons_in_one_rule_and_the_warning(monitor_of, mode):
    rules = {
        "low": {"formula": "G !(T && x < 30 && !(x < 10))"},
        "band": {"formula": "G !(T && x >= 10 && x < 30)"},
        "plain": {"formula": "G !(T && x < 15)"},
    }
    monitor = monitor_of("s.toml", manifest({"mode": mode}, **rules))
    assert broken(monitor, ("T", {"x": "<15"})) == {"low", "plain"}
    assert replayed(monitor, events(("T", {"x": "<15"})))[0].warnings == (
        "the attribute 'x', needed by band, low, is the range <15, so a comparison that only some "
        "of it meets is false",
    )
    assert replayed(monitor, events(("T", {"x": "<5"})))[0].warnings == ()


def test_a_form_warns_only_of_what_is_open(monitor_of):
    monitor = monitor_of("s.toml", continuous(A={"never": "T && x > 7"}))
    found = replayed(monitor, events(*(("T", {"x": x}) for x in ("5-7", "5-10", "8-10"))))
    assert [(each.cost_spent, len(each.warnings)) for each in found] == [(0, 0), (0, 1), (1, 0)]


def test_a_text_that_a_rule_names_stays_text(monitor_of):
    monitor = monitor_of("s.toml", manifest(A={"formula": 'G !(x == "1-2")'}))
    assert broken(monitor, ("T", {"x": "1-2"})) == {"A"}


def test_a_net_remembers_a_range(monitor_of):
    for guard in ("x &lt; 30", "x &lt; y'"):
        net = pnml(
            ("T", "start", "p", "", writes("x")),
            ("U", "p", "end", f'guard="{guard}"', writes("y")),
            variables=variable("x", "Double") + variable("y", "Double"),
        )
        monitor = monitor_of("n.pnml", net)
        assert not broken(monitor, ("T", {"x": "<15"}), ("U", {"y": 30}))
        assert broken(monitor, ("T", {"x": "20-40"}), ("U", {"y": 30}))


@pytest.mark.parametrize("sign", SIGNS)
def test_related_values(monitor_of, sign):
    rule = f"Not Response[T, U] | |T.x {sign} A.x + 1 |"
    owed = f"Response[T, U] | |T.x {sign} A.x + 1 |"
    monitor, chance = monitor_of("s.toml", manifest(A=rule, B=owed)), random.Random(sign)
    values = [*RANGES, *range(3, 8)]
    for _ in range(25):
        *earlier, later = chance.choices(values, k=4)
        expected = any(
            all(meets(later, sign, a + 1) for a in RANGES.get(each, [each])) for each in earlier
        )
        trace = [*(("T", {"x": each}) for each in earlier), ("U", {"x": later})]
        assert ("A" in broken(monitor, *trace)) == expected, trace


@pytest.mark.parametrize(
    ("never", "values", "is_broken"),
    [
        ("sum(T, x, 24h) > 3000", ["1000-2000", 1000, "1000-2000"], False),
        ("sum(T, x, 24h) > 3000", ["1000-2000", 1000, "1001-2000"], True),
        ("sum(T, x) > 3000", [3000, ">0"], True),
        ("highest(T, x, 24h) > 60", [50, ">60", 70, 10], True),
        ("count(T, 9h) == 3 && highest(T, x, 24h) < 15", ["<15", "<10", "<12"], True),
        ("count(T, 9h) == 2 && highest(T, x) < 15", ["<20", 3], False),
        ("count(T, 9h) == 3 && lowest(T, x, 24h) < 15", [20, "<15", 40], True),
        ("latest(T, x) >= 1.5 * lowest(T, x, 7d)", ["60-80", ">120"], True),
        ("latest(T, x) >= 1.5 * lowest(T, x, 7d)", ["60-81", ">120"], False),
    ],
)
def test_past_values(monitor_of, never, values, is_broken):
    monitor = monitor_of("s.toml", continuous(A={"never": never}))
    assert bool(broken(monitor, *(("T", {"x": each}) for each in values))) == is_broken
