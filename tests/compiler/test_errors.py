"""Bad specifications are refused with the file, the line and the cause."""

import pytest

from spec_compiler import SpecificationError, load
from tests.cases import manifest, pnml, variable, writes

HEAD = '# a comment\nname = "x"\n\n[[component]]\nname = "A"\ncost = 1\n'
RULE = 'declare = "Existence[a]"\n'


def net_with(attributes="", children="", variables=""):
    return pnml(("a", "start", "end", attributes, children), variables=variables)


MANIFESTS = [
    (HEAD + RULE + 'start_on = "a"', 8, "unknown key 'start_on'; did you mean 'starts_on'"),
    ('nmae = "x"\n' + HEAD[23:] + RULE, 1, "unknown key 'nmae'"),
    (HEAD + RULE + "[[components]]", 8, "unknown key 'components'"),
    (HEAD + RULE + 'description = """\ncots = 1\n[[component]]\n"""\ncots = 2', 12, "'cots'"),
    (HEAD + RULE + '[[component]]\nname = "B"\ncost = 1.5', 10, "cost must be a whole number"),
    (HEAD + RULE + '[[component]]\nname = "B"\ncost = true', 10, "cost must be a whole number"),
    (HEAD + RULE + '[[component]]\nname = "B"\ncost = -1', 10, "0 or more"),
    (HEAD + RULE + '[[component]]\nname = "B"\n' + RULE, 8, "needs a cost"),
    (HEAD + RULE + "[[component]]\ncost = 1\n" + RULE, 8, "needs a name"),
    (HEAD + RULE + '[[component]]\nname = "A"\ncost = 2\n' + RULE, 8, "already taken"),
    ('component = [\n{name = "A", cost = 1, formula = "a"},\n{nme = "B"}]', 3, "'nme'"),
    ('[component]\nname = "A"', 1, "[[component]]"),
    (HEAD, 4, "exactly one of file, declare and formula"),
    (HEAD + RULE + 'formula = "a"', 8, "exactly one of"),
    (HEAD + RULE + 'ends_on = "a"', 8, "above the first [[component]]"),
    (HEAD + RULE + "split = true", 8, "only a .decl or .ltl file"),
    (HEAD + RULE + 'guards = "primed"', 8, "only for a .pnml"),
    (HEAD + 'file = "gone.pnml"', 7, "gone.pnml: No such file"),
    (HEAD + 'file = "model.bpmn"', 7, ".pnml, .decl or .ltl"),
    (HEAD + 'declare = "Respons[a, b]"', 7, "unknown template 'Respons'; did you mean 'Response'"),
    (HEAD + 'formula = "a U"', 7, "ends too early"),
    (HEAD + 'formula = "__import__(os)"', 7, "unexpected '(os)'"),
    (HEAD + 'formula = "x < \\"a\\""', 7, "needs numbers"),
    (HEAD + 'formula = "x < 1e999"', 7, "too large"),
    (HEAD + f'formula = "{"X " * 5000}a"', 7, "more than 100 operators deep"),
    (HEAD + RULE + 'starts_on = "F a"', 8, "cannot read the condition"),
    (HEAD + 'formula = "F permanently_violated(B)"', 7, "no component named 'B'"),
    (HEAD + 'formula = "F permanently_violated(A)"', 7, "cycle: A -> A"),
    (HEAD + "formula = a", 7, "malformed TOML"),
    (HEAD.encode() + b'description = "caf\xe9"', 7, "0xe9 is not valid UTF-8"),
    ('name = "x"', None, "no components"),
]

DECLARE = [
    ("Response[a]", "takes two activities"),
    ("Init[a, b]", "takes one activity"),
    ("Response2[a, b]", "unknown template"),
    ("Absence0[a]", "1 or more"),
    ("Response(a, b)", "expected a constraint"),
    ("activty b", "expected a constraint"),
    ("bind a x", "expected `bind ACTIVITY"),
    ("y: intger between 1 and 2", "expected `integer between"),
    ("x: a, b", "already declared as integer"),
    ("Response[a, b] | | |5,1,s", "ends before it begins"),
    ("Response[a, b] | | |-1,5,s", "expected a time window"),
    ("Existence[a] | |0,2,w", "expected a time window"),
    ("Response[a, b] |0,2,h |T.x > 1 |", "must come last"),
    ("Existence[a] | |A.x > 1", "after the last condition"),
    ("Response[a, b] |same x | |", "belongs in the second condition"),
    ("Precedence[a, b] |T.x > 1 | |", "belongs in the second condition"),
    ("Choice[a, b] | |T.x > A.x |", "no activation and target"),
    ("Response[a, b] | |T.x > A.x * A.x |", "must be linear"),
    ("Response[a, b] | |T.x > 3 - 1 |", "as one number"),
    ("Response[a, b] |A.x >> 1 | |", "cannot read the condition"),
    ("Response[a, b] |A.x is high | |", "declared as integer"),
]

NETS = [
    (net_with('guard="x &gt;"'), 4, "cannot read the guard `x >`"),
    (net_with('guard="x == y"'), 4, "neither declares nor writes"),
    (net_with('gaurd="x == 1"'), 4, "unknown attribute 'gaurd' on <transition>; did you mean"),
    (net_with(children="<guard>x</guard>"), 4, "<guard> in <transition> is not supported"),
    (net_with('invisible="maybe"'), 4, "true or false"),
    (net_with(children=writes("z"), variables=variable("x", "Real")), 4, "'z' is not declared"),
    (net_with('guard="z\' == 1"', variables=variable("x", "Real")), 4, "does not declare"),
    (net_with("guard='x == \"a\"'", variables=variable("x", "Real")), 4, "declared as number"),
    (net_with(variables=variable("x", "Dubble")), 5, "did you mean 'Double'"),
    (net_with(variables=variable("x", "Long", 'initialValue="1.5"')), 5, "no integer"),
    (net_with().replace('target="end"', 'target="nowhere"'), 4, "a place and a transition"),
    (net_with().replace('"t0"/>', '"t0"><arctype>inhibitor</arctype></arc>'), 4, "inhibitor arcs"),
    (net_with().replace('"t0"/>', '"t0"><inscription>0</inscription></arc>'), 4, "from 1 up"),
    (net_with().replace('id="end"', 'id="start"'), 3, "used twice"),
    (net_with().replace('<initialMarking tokens="1"/>', ""), 1, "<initialMarking>"),
    (pnml(("a", "start", "x"), ("b", "start", "y")), 1, "2 places without an outgoing arc"),
    (pnml(("a", "start", "start pile"), ("b", "start", "end")), None, "the place 'pile'"),
    (net_with()[:-4], 5, "malformed XML"),
    ("<log/>", 1, "<pnml> was expected"),
    ('<!DOCTYPE pnml [<!ENTITY a "b">]>\n<pnml/>', 1, "entities"),
    ('<!DOCTYPE pnml SYSTEM "other.dtd">\n<pnml/>', 1, "entities"),
    ('<?xml version="1.0" encoding="nope"?><pnml/>', 1, "encoding"),
    ("<pnml>" + "<page>" * 200, 1, "more than 100 deep"),
]

OTHERS = [
    ("costs.txt", "\nrule.decl;many", 2, "FILE,COST"),
    ("costs.txt", "\ngone.decl,3", 2, "No such file"),
    ("rule.ltl", "activity a\nF a |b.x > 1", 2, "one activity of the formula"),
    ("rule.ltl", "activity a\na U b |a.x > 1 or b.x > 1", 2, "one activity of the formula"),
    ("rule.ltl", "activity a\na U b |a.x = b.x", 2, "relates two values"),
    ("rule.ltl", "activity a\n[](a -> ) |", 2, "unexpected ')'"),
    ("rule.decl", "activity a", None, "no constraint"),
]


@pytest.mark.parametrize(
    ("name", "content", "line", "cause"),
    [("spec.toml", *each) for each in MANIFESTS]
    + [("m.decl", f"x: integer between 1 and 5\n\n{text}", 3, cause) for text, cause in DECLARE]
    + [("net.pnml", *each) for each in NETS]
    + OTHERS,
    ids=lambda value: str(value)[-30:],
)
def test_the_error_names_the_place_and_the_cause(write, name, content, line, cause):
    path = write(name, content)
    with pytest.raises(SpecificationError) as raised:
        load(path)
    assert str(raised.value).startswith(f"{path}:{line}: " if line else f"{path}: ")
    assert cause in raised.value.cause


def test_an_error_in_a_model_file_names_that_file(write):
    model = write("m.decl", "Init[a]\nInnit[b]")
    with pytest.raises(SpecificationError, match=f"^{model}:2: "):
        load(write("spec.toml", manifest(A={"file": "m.decl"})))


def test_a_longer_cycle_of_meta_constraints_is_spelled_out(monitor_of):
    watching = {a: {"formula": f"F temporarily_violated({b})"} for a, b in ("AB", "BC", "CA")}
    with pytest.raises(SpecificationError, match="A -> B -> C -> A"):
        monitor_of("spec.toml", manifest(**watching))


@pytest.mark.parametrize(
    "component",
    [
        {"declare": "Existence[a, 999999999]"},
        {"formula": " && ".join(f"F a{n}" for n in range(30))},
        {"formula": " && ".join(f"F x{n} > 1" for n in range(30))},
        {"formula": f"F (a && {'X ' * 30} b)"},
        {"file": "wide.pnml"},
    ],
    ids=["count", "activities", "attributes", "lookahead", "concurrency"],
)
def test_an_automaton_past_the_limit_is_refused_by_name(write, component):
    before, after = (" ".join(f"{side}{n}" for n in range(25)) for side in "pq")
    branches = [(f"a{n}", f"p{n}", f"q{n}") for n in range(25)]
    write("wide.pnml", pnml(("fork", "start", before), *branches, ("join", after, "end")))
    with pytest.raises(SpecificationError, match="the automaton for 'Huge' is too large"):
        load(write("spec.toml", manifest(Huge=component)))
