"""What each file format means."""

import pytest

from spec_compiler import load
from tests.cases import accepts, manifest, pnml, run, variable, writes


def formula(monitor_of, text):
    return monitor_of("spec.toml", manifest(A={"formula": text}))


@pytest.mark.parametrize(
    ("written", "bracketed"),
    [
        ("!a U b && c", "((!a) U b) && c"),
        ("F a || b && X c", "(F a) || (b && (X c))"),
        ("a U b U c", "a U (b U c)"),
        ("F a -> F b -> F c", "F a -> (F b -> F c)"),
        ("F a <-> F b -> F c || a", "F a <-> (F b -> (F c || a))"),
        (r"[](a -> <>b) /\ (<>c \/ a)", "G(a -> F b) && (F c || a)"),
        ("not a and F b or F c", "(!a && F b) || F c"),
        ('F "a"&&F b->X(c)', "(F a && F b) -> X c"),
        ("F x in (1, 2)", "F (x == 1 || x = 2)"),
        ("F !x > -1.5e0", "F !(x > -1.5)"),
    ],
)
def test_precedence_and_spellings(monitor_of, written, bracketed):
    assert formula(monitor_of, written).fingerprint == formula(monitor_of, bracketed).fingerprint


def test_words_that_start_like_operators_are_names(monitor_of):
    monitor = formula(
        monitor_of, 'Xray && X Fever && F(WXY && org:group == "é") && F "G" && F note'
    )
    assert accepts(monitor, ["Xray", "Fever", ("WXY", {"org:group": "é"}), "G", "note"])


@pytest.mark.parametrize(
    ("condition", "value", "expected"),
    [
        ("x <= 5", None, False),
        ("x != 5", None, False),
        ("not x > 5", None, True),
        ("x == true", "TRUE", True),
        ('x == "True"', True, True),
        ("x == true", 1, False),
        ("x != true", "maybe", False),
        ("x == 1", True, False),
        ("x == 37.5", "37.5", True),
        ("x > 4", "high", False),
        ("x > 4", [5], False),
        ("x > 4", float("inf"), False),
        ("x > 4", 10**400, True),
        ("x > 9007199254740992", 9007199254740993, True),
        ("x > 0.1 && x < 0.2", 0.15, True),
        ('x == "5"', 5, False),
        ('x != "a"', 5, False),
        ('x != "a"', "other", True),
        ('x == "5" && x > 4', "5", True),
        ('x != "5" && x == 5', "5.0", True),
    ],
)
def test_values(monitor_of, condition, value, expected):
    assert accepts(formula(monitor_of, condition), [("a", {"x": value})]) is expected


def test_only_the_declared_type_counts(monitor_of):
    rule = "Existence[a] |A.x > 4 and A.x < 5 |"
    whole = monitor_of("m.decl", f"x: integer between 1 and 2\n{rule}")
    assert run(whole, ["b"])[0].verdict == "permanently_violated"
    assert accepts(monitor_of("m.decl", f"x: float between 1 and 2\n{rule}"), [("a", {"x": 4.5})])


def test_two_components_may_give_one_attribute_two_types(write):
    write("n.pnml", pnml(("a", "start", "end", 'guard="x\' > 1"'), variables=variable("x", "Long")))
    monitor = load(write("s.toml", manifest(N={"file": "n.pnml"}, T="Existence[b] |A.x is high")))
    assert accepts(monitor, [("a", {"x": 2.0}), ("b", {"x": "high"})])
    assert run(monitor, [("a", {"x": 2.5})])[0].warnings == (
        "the attribute 'x', needed by N, is not of type integer, so it counts as absent",
    )


def test_declare_conditions(monitor_of):
    monitor = monitor_of(
        "m.decl",
        """
        # comments and blank lines are fine

        activity ER Triage
        bind ER Triage: org:group, code
        code: 007, X
        absence[ER Triage, 1] |(A.org:group is not Ward B AND A.code in (007, "a|b")) or A.n=3|
        """,
    )
    assert not accepts(monitor, [("ER Triage", {"org:group": "Ward A", "code": "007"})])
    assert not accepts(monitor, [("ER Triage", {"org:group": "Ward A", "code": "a|b"})])
    assert not accepts(monitor, [("ER Triage", {"n": 3})])
    assert accepts(monitor, [("ER Triage", {"org:group": "Ward B", "code": "007"})])
    assert accepts(monitor, [("ER Triage", {"org:group": "Ward A", "code": "7"})])


def test_a_count_can_be_large(monitor_of):
    monitor = monitor_of("m.decl", "Exactly300[a]")
    assert [accepts(monitor, ["a"] * n) for n in (299, 300, 301)] == [False, True, False]


def test_ltl_conditions_narrow_their_activity(monitor_of):
    monitor = monitor_of("m.ltl", "activity a\nactivity b\n[](a -> <>(b || false)) |a.x>1 |b.x=5 |")
    assert accepts(monitor, [("a", {"x": 1})])
    assert not accepts(monitor, [("a", {"x": 2}), ("b", {"x": 4})])
    assert accepts(monitor, [("a", {"x": 2}), ("b", {"x": 5})])


def test_a_file_is_one_component_unless_it_is_split_or_bare(write):
    bare = write("m.decl", "Response[A, B] | | |\nInit[A]\nResponse[A, B] |A.x > 1")
    names = ["Response[A, B]", "Init[A]", "Response[A, B] #2"]
    assert load(bare).costs == dict.fromkeys(names, 1)
    assert load(write("costs.txt", "m.decl; 4.0;\r\n;;")).costs == {"m": 4}
    split = write("s.toml", '[[component]]\nfile = "m.decl"\nsplit = true\ncost = 3')
    assert list(load(split).costs.items()) == [(name, 3) for name in names]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_marked_encodings_and_windows_line_ends(monitor_of, encoding):
    content = manifest(A="Existence[Überweisung]").replace("\n", "\r\n").encode(encoding)
    assert accepts(monitor_of("s.toml", content), ["Überweisung"])


def test_spacing_and_the_encoding_of_accents_do_not_hide_an_activity(monitor_of):
    monitor = monitor_of("s.toml", manifest(A="Existence[Ro\u0308ntgen\xa0A]", B="Init[Röntgen A]"))
    assert all(accepts(monitor, [name]) for name in ("Röntgen A", " Ro\u0308ntgen  A"))
    assert not accepts(monitor, ["röntgen A"])


def test_a_guard_without_primes_is_on_the_written_value_unless_the_manifest_says_not(write):
    steps = [("a", "start", "p", "", writes("x")), ("b", "p", "end", 'guard="x > 1"', writes("x"))]
    guessed = load(write("n.pnml", pnml(*steps)))
    primed = load(write("s.toml", manifest(N={"file": "n.pnml", "guards": "primed"})))
    rising, falling = ([("a", {"x": a}), ("b", {"x": b})] for a, b in ((0, 2), (2, 0)))
    assert [accepts(guessed, rising), accepts(guessed, falling)] == [True, False]
    assert [accepts(primed, rising), accepts(primed, falling)] == [False, True]
    assert "no guard has a prime" in guessed.notes[0]
    assert primed.notes == ()


def test_variables_belong_to_their_net_and_are_absent_until_written(write):
    write("w.pnml", pnml(("a", "start", "end", "", writes("x"))))
    reader = ("b", "start", "end", 'guard="x != 0"')
    write("r.pnml", pnml(reader))
    write("i.pnml", pnml(reader, variables=variable("x", "Double", 'initialValue="2"')))
    monitor = load(write("costs.txt", "w.pnml,1\nr.pnml,1\ni.pnml,1"))
    assert run(monitor, [("a", {"x": 1}), ("b", {"x": 1})], close=True)[-1].components == {
        "w": "permanently_satisfied",
        "r": "permanently_violated",
        "i": "permanently_satisfied",
    }


def test_proms_weights_final_markings_and_silent_transitions(monitor_of):
    monitor = monitor_of(
        "n.pnml",
        """<pnml><net><page>
        <place id="s"><initialMarking><text>1</text></initialMarking></place>
        <place id="p"/><place id="e"/>
        <transition id="t"><name><text>tau</text></name><toolspecific activity="$invisible$"/>
        </transition>
        <transition id="a"><name><text>a</text></name></transition>
        <arc source="s" target="t"/><arc source="t" target="p"><name><text>3</text></name></arc>
        <arc source="p" target="a"/><arc source="a" target="e"/>
        </page><finalmarkings>
        <marking><place idref="e"><text>3</text></place></marking>
        <marking><place idref="e"><text>1</text></place>
        <place idref="p"><text>2</text></place></marking>
        </finalmarkings></net></pnml>""",
    )
    assert [accepts(monitor, ["a"] * n) for n in range(5)] == [False, True, False, True, False]


def test_a_net_that_only_its_guards_keep_bounded_is_accepted(monitor_of):
    once = ("a", "start", "start pile", "guard='x == 0 &amp;&amp; x&apos; == 1'")
    net = pnml(
        once, ("b", "start pile", "end"), variables=variable("x", "Long", 'initialValue="0"')
    )
    assert accepts(monitor_of("n.pnml", net), [("a", {"x": 1}), "b"])


def test_what_was_assumed_or_left_unused_is_noted(write):
    write("n.pnml", pnml(("a", "start", "sink")))
    write("m.decl", "activity login\nInit[logn]")
    components = {"N": {"file": "n.pnml"}, "M": {"file": "m.decl", "split": True}}
    sink, undeclared, name = load(write("s.toml", manifest(**components))).notes
    assert "one token on 'sink'" in sink
    assert "m.decl:2: the activity 'logn' is not declared; did you mean 'login'?" in undeclared
    assert "name is not used" in name


def test_mistyped_attributes_and_lines_that_only_look_like_declarations_are_noted(monitor_of):
    content = "bind a: grade\ngrade: 1, 2\nResponse: a, b\nInit[a] |A.grde > 1"
    undeclared, unused = monitor_of("m.decl", content).notes
    assert "m.decl:4: the attribute 'grde' is not declared; did you mean 'grade'?" in undeclared
    assert "m.decl:3: 'Response' is declared as an attribute, but" in unused
