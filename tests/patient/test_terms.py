"""When a term holds, and what is wrong with one."""

import pytest

from spec_compiler import Event, SpecificationError, StateError
from tests.cases import manifest, run
from tests.continuous.cases import closing, continuous, named, now, story
from tests.patient.cases import BLEEDING, PATIENT, listed, start


def test_a_rule_that_starts_while_its_condition_is_true_is_breached_at_once(ward):
    ill = '[states.ill]\nstarts = "latest(eGFR, value) < 30"\nends = "latest(eGFR, value) > 45"\n'
    monitor = ward(more=ill, kidney={"never": "on(nsaid)", "while": "ill()"})
    results = [(n, "eGFR", {"value": v}) for n, v in enumerate([25, 40, 20, 50, 25], start=1)]
    assert [each.cost_spent for each in story(monitor, start(0, "naproxen"), *results)[1]] == [
        0,
        1,
        1,
        1,
        1,
        2,
    ]


def test_a_state_that_is_asked_for_need_not_begin_again(ward):
    monitor = ward(cover={"when": "Bleed", "do": 'on("ppi")', "within": "1h"})
    assert (
        closing(monitor, story(monitor, start(0, "ppi"), (1, "Bleed"), (9, "Pulse"))[0]).breaches
        == {}
    )
    assert listed(now(monitor, (1, "Bleed")).recommended) == [("Start", 'drug == "ppi"')]


def test_only_an_event_that_meets_a_term_ends_the_case(ward):
    monitor = ward({"ends_on": "Discharge && !on(nsaid)"}, bleeding=BLEEDING)
    trace = [
        ("Start", {"drug": "naproxen"}),
        "Discharge",
        ("Stop", {"drug": "naproxen"}),
        "Discharge",
    ]
    assert [each.closed for each in run(monitor, trace)] == [False] * 4 + [True]


def test_an_event_without_its_key_changes_nothing_and_says_so(ward):
    found = now(ward(bleeding=BLEEDING), start(0, "warfarin"), (1, "Stop"))
    assert "'drug'" in found.warnings[0]
    assert named(found.banned) == ["Start"]


def test_an_event_cannot_pose_as_a_term_and_a_code_may_be_a_number(ward):
    monitor = ward(a={"formula": "G !on(nsaid)"}, b={"never": 'on("1191")'})
    assert now(monitor, (0, "Pulse", {"on(nsaid)": True}), start(1, 1191.0)).breaches == {"b": 1}


def test_stored_state_is_refused_once_a_class_has_other_members(ward, monitor_of):
    old = ward(bleeding=BLEEDING)
    packed = old.pack(old.step(None, Event("p", "Start", {"drug": "warfarin"}))[0])
    assert ward(bleeding=BLEEDING | {"cost": 2}).unpack(packed).seq == 1
    with pytest.raises(StateError):
        monitor_of(
            "t.toml", continuous(bleeding=BLEEDING) + PATIENT.replace("naproxen", "aspirin")
        ).unpack(packed)


@pytest.mark.parametrize(
    ("keys", "more", "cause"),
    [
        ({"never": "on(nsiad)"}, "", "no class named 'nsiad'; did you mean 'nsaid'"),
        ({"never": "on(aspirin)"}, "", r'write on\("aspirin"\)'),
        ({"never": "Start && drug in nsiad"}, "", "did you mean 'nsaid'"),
        ({"never": "onn(nsaid)"}, "", "no state named 'onn'; did you mean 'on'"),
        ({"never": "on(nsaid, analgesic)"}, "", "takes one key or class"),
        ({"never": "latest(eGFR) < 3"}, "", r"write it as latest\(Creatinine, value, 7d\)"),
        ({"never": "latest(eGFR, 7d) < 3"}, "", "write it as"),
        ({"never": "latest(eGFR, value, 7 days) < 3"}, "", "write `7d`"),
        ({"never": "latest(eGFR, value)"}, "", "compare latest"),
        ({"never": "latest(Swab, result) == positive"}, "", "text needs quotes"),
        ({"never": "latest(A, x) * latest(B, x) > 3"}, "", "must be linear"),
        ({"never": "on(nsaid) &&"}, "", r"`on\(nsaid\) ?&&`: it ends too early"),
        ({"goal": "Review"}, "", "write `when` and `do`"),
        ({"never": "A", "while": "Admission"}, "", "write starts_on and stops_on"),
        ({"never": "A", "within": "1h"}, "", "never takes no within"),
        ({"when": "A"}, "", "needs to say what is owed"),
        ({"when": "A", "do": "B", "after": "2h", "within": "1h"}, "", "within ends before after"),
        ({"every": "0h", "do": "B"}, "", "more than no time"),
        ({"every": "1h", "do": "on(nsaid)"}, "", "write goal"),
        ({"never": "A", "goal": "on(nsaid)"}, "", "exactly one of never, goal"),
        ({"never": "s(nsaid)"}, '[states.s]\nstarts = "A"', r"has no key, so write s\(\)"),
        ({"never": "A"}, '[states.s]\nends = "A"', "nothing starts the state s"),
        ({"never": "A"}, '[states.s]\nstarts = "A && s()"', "rest on each other: s -> s"),
        ({"never": "A"}, '[states.latest]\nstarts = "A"', "a word of the language"),
    ],
)
def test_errors(ward, keys, more, cause):
    with pytest.raises(SpecificationError, match=cause) as raised:
        ward(more=more, rule=keys)
    assert raised.value.where.line


@pytest.mark.parametrize(
    "text",
    [
        manifest(a={"never": "A"}),
        manifest(a={"formula": "G latest(A, x) > 1"}),
        manifest(a="Absence[A] |A.drug in nsaid"),
        manifest(a="Absence[A]") + PATIENT,
    ],
)
def test_trace_mode_says_what_to_set(monitor_of, text):
    with pytest.raises(SpecificationError, match='needs mode = "continuous"'):
        monitor_of("s.toml", text)
