"""The ways in which tools differ when they save the same model."""

from itertools import pairwise

import pytest

from spec_compiler import SpecificationError, load
from tests.cases import accepts, manifest, pnml, run, variable


def transition(name, more=""):
    return f'<transition id="{name}"><name><text>{name[0]}</text></name>{more}</transition>'


def arcs(*chain):
    return "".join(f'<arc source="{a}" target="{b}"/>' for a, b in pairwise(chain))


START = '<place id="s"><initialMarking><text>1</text></initialMarking></place>'
PLACES = f'{START}<place id="p"/><place id="e"/>'
A, B = transition("a") + arcs("s", "a", "p"), transition("b") + arcs("p", "b", "e")
SUBPROCESS = transition("x", "<toolspecific><subprocess>true</subprocess></toolspecific>")
OPERATOR = '<toolspecific><operator id="b" type="106"/></toolspecific>'


@pytest.mark.parametrize(
    "body",
    [
        f"<page>{PLACES}{A}<page><page>{B}</page></page></page>",
        f'<page>{PLACES}{A}</page><page><referencePlace id="r" ref="p"/>'
        f"{transition('b')}{arcs('r', 'b', 'e')}</page>",
        f"{PLACES}{A}{SUBPROCESS}{arcs('p', 'x', 'e')}"
        f'<page id="x"><net><place id="p"/><place id="e"/>{B}</net></page>',
        f'{PLACES}{A}<place id="c">{OPERATOR}</place>{transition("b1", OPERATOR)}'
        f"{transition('b2', OPERATOR)}{arcs('p', 'b1', 'c', 'b2', 'e')}",
        f'{PLACES}{A}{B}<finalmarkings><marking><place idref="e"><text>0</text></place></marking>'
        "</finalmarkings>",
        f'{PLACES}{A}{transition("b")}<place id="q"/><transition id="t"><name><text/></name>'
        f"</transition>{arcs('p', 't', 'q', 'b', 'e')}",
        f"{PLACES}{A}{B}".replace("<text>1</text>", "<value>Default,1</value>"),
        f'{PLACES}{A}{transition("b")}<place id="q"/>{arcs("p", "t", "q", "b", "e")}'
        + transition("t", '<toolspecific><property key="invisible">true</property></toolspecific>'),
    ],
    ids=["pages", "reference", "subprocess", "operator", "zero", "no name", "value", "property"],
)
def test_one_net_in_many_shapes(monitor_of, body):
    plain = monitor_of("n.pnml", pnml(("a", "start", "p"), ("b", "p", "end")))
    shaped = monitor_of("n.pnml", f'<pnml xmlns="urn:any"><net>{body}</net></pnml>')
    assert shaped.fingerprint == plain.fingerprint


@pytest.mark.parametrize(
    ("kind", "written", "stored"),
    [
        ("java.lang.Boolean", "x' == true", "x == true"),
        ("Boolean", "x_w == True", "x_r"),
        ("bool", "x_w", "x != FALSE"),
    ],
)
def test_spellings_of_guards(monitor_of, kind, written, stored):
    steps = ("a", "start", "p", f'guard="{written}"'), ("b", "p", "end", f'guard="{stored}"')
    monitor = monitor_of("n.pnml", pnml(*steps, variables=variable("x", kind)))
    assert [accepts(monitor, [("a", {"x": x}), "b"]) for x in (True, False)] == [True, False]


def test_the_manifest_names_silent_transitions_and_the_final_marking(write):
    write("n.pnml", pnml(("skip", "start", "p"), ("a", "p", "q"), ("b", "q", "start")))
    component = {"file": "n.pnml", "silent": ["skip"], "final_marking": ["q"]}
    monitor = load(write("s.toml", manifest(N=component)))
    assert [accepts(monitor, trace) for trace in ("a", "ab", "aba")] == [True, False, True]
    for wrong, cause in (
        ({"silent": ["skp"]}, "s.toml:5: the net has no transition 'skp'; did you mean 'skip'"),
        ({"final_marking": ["z"]}, "s.toml:6: no single place is called 'z'"),
        ({"final_marking": []}, r'final_marking = \["PLACE"\]'),
    ):
        with pytest.raises(SpecificationError, match=cause):
            load(write("s.toml", manifest(N=component | wrong)))


@pytest.mark.parametrize(
    "content",
    [
        "ChainPrecedence[Lab: K, Release A]|A.x>1|B.y=p",
        "chain precedence[Lab: K,Release A] | x > 1 | T.y IS p | # a comment",
        "// a comment\nCHAIN_PRECEDENCE[Lab: K lab, Release A out] |out.x > 1 |lab.y in (p) |",
        "activity Lab: K\nactivity Release A\nbind Release A:x\nx:float between 0 and 9\n"
        "ChainPrecedence[Lab: K A, Release A B] | B.x > 1 | (A.y = p OR A.y = p)",
    ],
)
def test_one_constraint_in_many_spellings(write, content):
    def loaded(text):
        write("m.decl", text)
        return load(write("s.toml", manifest(M={"file": "m.decl"}))).fingerprint

    assert loaded(content) == loaded("Chain Precedence[Lab: K, Release A] |A.x > 1 |T.y is p |")


def test_a_declared_name_may_have_a_comma_or_a_number_sign(monitor_of):
    monitor = monitor_of("m.decl", "activity CT, head\nactivity Bed #2\nResponse[CT, head, Bed #2]")
    assert [accepts(monitor, t) for t in (["CT, head"], ["CT, head", "Bed #2"])] == [False, True]


def test_reversed_precedence(write):
    write("m.decl", "AlternatePrecedence[cast, xray] |A.x > 1\nResponse[cast, remove]")
    monitor = load(write("s.toml", manifest(M={"file": "m.decl", "precedence": "reversed"})))
    assert accepts(monitor, ["xray", ("cast", {"x": 2}), "remove"])
    assert not accepts(monitor, [("cast", {"x": 2}), "xray", "remove"])


def test_aliases_give_what_the_proper_names_give(monitor_of):
    rule = manifest(A="Response[CRP, Review] |A.level > 100")
    monitor = monitor_of(
        "s.toml", f'{rule}\n[aliases]\nactivities.crp = "CRP"\nattributes."mg/l" = "level"'
    )
    proper = run(monitor, [("CRP", {"level": 200})])
    assert run(monitor, [("crp", {"mg/l": 200})]) == proper
    assert proper[0].cost_now == 1
    with pytest.raises(SpecificationError, match=r"s.toml:7: no component uses 'CPR'"):
        monitor_of("s.toml", f'{rule}\n[aliases.activities]\nc = "CRP"\ncrp = "CPR"')


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("/rules\nChainPrecedence[a, b]", {}, ["m.decl:2: Precedence[A, B] is read as"]),
        ("Precedence[a, b]\nExistence[a, 2]", {}, ["m.decl:1: Precedence[A, B] is read as"]),
        ("Precedence[a, b]\nAbsence[c X] |X.n > 1", {}, ["m.decl:1: Precedence[A, B] is read as"]),
        (
            "activity a\nactivity b\nAlternatePrecedence[a A, b T]",
            {},
            ["m.decl:3: Precedence[A, B] is read as"],
        ),
        ("Precedence[Release A, b] |A.n > 1", {}, []),
        ("activity Release A\nactivity b\nPrecedence[Release A, b]", {}, []),
        ("/rules\nPrecedence[a, b]", {"precedence": "usual"}, []),
        ("/rules\nPrecedence[a, b]", {"precedence": "reversed"}, []),
        ("// rules\nPrecedence[a, b]\nAbsence2[a]", {}, []),
        ("Init[b]\nAbsence[a, 2]", {}, ["m.decl:2: Absence[A, 2] is read as fewer than 2"]),
    ],
)
def test_what_mpdeclareloggenerator_means_otherwise_is_not_assumed_in_silence(
    write, content, keys, expected
):
    write("m.decl", content)
    monitor = load(write("s.toml", manifest(M={"file": "m.decl", **keys})))
    assert [words in note for words, note in zip(expected, monitor.notes, strict=True)] == [
        True
    ] * len(expected)
    if keys:
        assert accepts(monitor, "a") == (keys["precedence"] == "usual")
