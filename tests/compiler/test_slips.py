"""An error says what to write instead."""

import re

import pytest

from spec_compiler import SpecificationError, load

HEAD = '[[component]]\nname = "A"\ncost = 1\n'
RULE = HEAD + 'declare = "Absence[a]"\n'


@pytest.fixture
def refusal(write):
    def cause(text):
        with pytest.raises(SpecificationError) as caught:
            load(write("s.toml", text))
        return caught.value.cause

    return cause


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("[0,7d]", "0,7,d"),
        ("7d", "0,7,d"),
        ("2-7 days", "2,7,d"),
        ("1,2,w", "7,14,d"),
        ("30min,1.5h", "30,90,m"),
        ("within 24 hours", "0,24,h"),
        ("<24h", "0,24,h"),
        ("0;24;h", "0,24,h"),
    ],
)
@pytest.mark.parametrize(
    "shape", ["Response[a, b] | | |{}", "Response[a, b] |{}", "Response[a, b] {}"]
)
def test_a_window_is_respelled(refusal, shape, written, meant):
    cause = refusal(f"{HEAD}declare = '{shape.format(written)}'")
    assert re.search(rf"; write `(Response\[a, b\] \| \| \|)?{meant}`$", cause)


@pytest.mark.parametrize(
    ("key", "text", "advice"),
    [
        ("declare", "Response[a, b, 24h]", "`Response[a, b] | | |0,24,h`"),
        ("declare", "Existence[a, 2d]", "`Existence[a] | |0,2,d`"),
        ("declare", "Response[a, b] | | |0,6,months", "one such as `0,1.5,h`"),
        ("declare", "Response(a, b)", "`Response[a, b]`"),
        ("declare", "Response[a; b]", "put a comma between them"),
        ("declare", "Response[a, b", "a ] is missing"),
        ("declare", "Response[a, b || c]", "use a formula"),
        ("declare", "Response[a, b] A.x > 5", "`Response[a, b] |A.x > 5`"),
        ("declare", "Never[a]", "Absence[A] for never A"),
        ("declare", "G (a -> F b)", "the key `formula`"),
        ("declare", "Absence[a] |A.x > 5 mg", "write 5 without its unit"),
        ("declare", "Absence[a] |A.x \u2265 5", "write <=, >= or !="),
        ("declare", "Absence[a] |A.x => 5", "write >="),
        ("declare", "Absence[a] |A.x =< 5", "write <="),
        ("declare", "Absence[a] |A.x <> 5", "write !="),
        ("declare", "Absence[a] |3 < A.x < 5", "write a range"),
        ("declare", "Absence[a] |A.x is p or q", "write A.x in (p, q)"),
        ("formula", "F Warfarin loading dose and b", 'needs quotes: "Warfarin loading dose"'),
        ("formula", "F \u201ca b\u201d", "straight double quotes"),
        ("formula", "G (drug == warfarin)", 'text needs quotes: "warfarin"'),
        ("formula", 'G (drug is "a")', "write == for `is`"),
        ("formula", 'G (drug in ["a"])', "goes in parentheses"),
        ("formula", "G (x > 1,5)", "without a comma"),
        ("formula", "G (x > 5mg)", "write 5 without its unit"),
        ("formula", "G (x between 1 and 2)", "write a range"),
        ("formula", "G (a -> F[0,7d] b)", "use Declare"),
        ("formula", "G (a -> F b within 24h)", "use Declare"),
        ("formula", "G (a => b)", "write ->"),
        ("formula", "G (a & b)", "&&"),
        ("formula", "always (a)", "G for always"),
        ("formula", "GF a", "write G F"),
        ("formula", "G (a -> F b", "a ( is not closed"),
        ("formula", "Response[a, b]", "the key `declare`"),
        ("starts_on", "permanently_violated(B)", 'write breached(B), with mode = "continuous"'),
        ("starts_on", "F a", "belongs in a formula"),
        ("starts_on", "a, b", "write A or B"),
        ("starts_on", "Peptic ulcer", 'needs quotes: "Peptic ulcer"'),
    ],
)
def test_a_slip_in_a_rule(refusal, key, text, advice):
    assert advice in refusal(f"{RULE if key == 'starts_on' else HEAD}{key} = '{text}'")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (HEAD + "declare = Absence[a]  # why", 'declare = "Absence[a]"'),
        (HEAD + "declare = \u201cAbsence[a]\u201d", "straight quotes"),
        (HEAD + 'declare: "Absence[a]"', 'write declare = "Absence[a]"'),
        (HEAD + 'formula = "G drug != "x""', "write formula = 'G drug != \"x\"'"),
        (HEAD + 'file = "C:\\users\\n.pnml"', "write / for a backslash"),
        (HEAD + 'declare = ["Absence[a]", "Absence[b]"]', "a [[component]] of its own"),
        (RULE + 'starts_on = ["a", "b"]', '"A" or "B"'),
        (RULE + "split = True", "in lower case"),
        (RULE + 'name = "B"', "[[component]] missing above"),
        (RULE + "split\u00a0= true", "non-breaking space"),
        (RULE + "// why", "starts with #"),
        (RULE + '[aliases.activities]\nold name = "a"', 'needs quotes: "old name"'),
        (RULE.replace("= 1", '= "1"'), "leave out the quotes"),
        (RULE.replace("= 1", "= 1,000"), "without commas"),
        (RULE.replace("= 1", "= high"), "a whole number"),
        (RULE.removeprefix("[[component]]"), "put a line [[component]] above"),
        ('include = "a.toml"\n' + RULE, 'write include = ["a.toml"]'),
        ("unplanned = [a]\n" + RULE, "each name in a list needs quotes"),
    ],
)
def test_a_slip_in_the_manifest(refusal, text, advice):
    assert advice in refusal(text)


WITH_TERMS = f"""mode = "continuous"
[classes]
nsaid = ["ibuprofen"]
ppi = ["omeprazole"]
[states.on]
key = "drug"
starts = "Start"
{HEAD}"""


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("on nsaid", "write on(nsaid)"),
        ("on(nsaid or ppi)", "write on(nsaid) or on(ppi)"),
        ("on(\u201cwarfarin\u201d)", 'write on("warfarin")'),
        ("on(nsaid) + on(ppi)", "write &&"),
        ("on(nsaid) without on(ppi)", "write && !"),
        ('on("warfarin") == false', 'write !on("warfarin")'),
        ("on(nsaid) > 1", "write count(on(nsaid))"),
        ("on(nsaid) for 7d", "`lasts`"),
        ("on(nsaid) -> on(ppi)", "`when` and `do`"),
        ("Start && drug == nsaid", "write drug in nsaid"),
        ("Start && drug != nsaid", "write drug not in nsaid"),
        ("Start(nsaid)", "write Start && drug in nsaid"),
        ("Fall within 7d", "count(Fall, 7d) > 0"),
        ("max(K, value) > 6", "highest"),
        ("latest eGFR < 30", "write latest(eGFR, value)"),
        ("latest(eGFR, value) < 30 ml/min", "write 30 without its unit"),
        ("3 < latest(K, value) < 5", "write a range"),
        # What is right in these must not hide what is wrong.
        ("count(on(nsaid)) > 1 and drug in ppi and on(nsiad)", "did you mean 'nsaid'?"),
        ('latest(K, v) > 1e3 or "on nsaid unless" or onn(ppi)', "did you mean 'on'?"),
    ],
)
def test_a_slip_with_classes_states_or_past_values(refusal, text, advice):
    assert advice in refusal(f"{WITH_TERMS}never = '{text}'")
