"""Text means what its author sees: however it is quoted, spaced or encoded."""

import pytest

from spec_compiler import SpecificationError, load
from tests.cases import accepts, manifest, pnml, variable, writes

QUOTES = ["''", "\u2018\u2019", "\u201c\u201d", "\u201e\u201c", "\u00ab\u00bb", "``", '\u201c"']
SPELLINGS = ["R\u00e9a B", "Re\u0301a B", " R\u00e9a  B ", "R\u00e9a\u00a0B", "Re\u0301a\tB"]


def bans(monitor, ward):
    return not accepts(monitor, [("Sedation", {"ward": ward})])


@pytest.mark.parametrize("quotes", QUOTES, ids=ascii)
@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("m.decl", "Absence[Sedation] |A.ward is <ICU> |"),
        ("m.decl", "Absence[Sedation] |A.ward in (<ICU>,<A | B, or C # D>) # the nurses' list"),
        ("m.decl", "Absence[Sedation] |not (A.ward is not <ICU> and A.ward!=<Crohn's unit>)|"),
        ("m.decl", "Absence[Sedation] |<A.ward> = <ICU>"),
        ("m.ltl", "!<>Sedation |Sedation.ward is <ICU>"),
        ("m.toml", "Absence[Sedation] |A.ward is <ICU> |"),
    ],
)
def test_any_quotes_quote(monitor_of, quotes, name, rule):
    def quoted(opening, closing):
        head, _, conditions = rule.partition("|")
        text = f"{head}|{conditions.replace('<', opening).replace('>', closing)}"
        return monitor_of(name, manifest(C=text) if name == "m.toml" else text)

    monitor = quoted(*quotes)
    assert (bans(monitor, "ICU"), bans(monitor, "ER"), monitor.notes) == (True, False, ())
    assert monitor.fingerprint == quoted('"', '"').fingerprint


@pytest.mark.parametrize("ward", ["St John's", "Nurses'", "5' wing", "Ward 'B'", "Children\u2019s"])
def test_an_apostrophe_is_text(monitor_of, ward):
    monitor = monitor_of("m.decl", f"Absence[Sedation] |A.ward in ({ward}, Graves') |")
    assert (bans(monitor, ward), bans(monitor, "Graves'"), monitor.notes) == (True, True, ())


def test_a_quote_that_is_not_closed_is_pointed_out(monitor_of):
    monitor = monitor_of("m.decl", "\nAbsence[Sedation] |A.ward in ('s-Gravenhage, 'ICU') |")
    assert bans(monitor, "'s-Gravenhage")
    assert bans(monitor, "ICU")
    (note,) = monitor.notes
    assert "m.decl:2: the quote in 's-Gravenhage is not closed" in note
    monitor = monitor_of("m.decl", """Absence[Sedation] |A.ward is "'ICU'" |""")
    assert (bans(monitor, "'ICU'"), bans(monitor, "ICU"), monitor.notes) == (True, False, ())


@pytest.mark.parametrize("written", SPELLINGS, ids=ascii)
def test_spacing_and_accents_make_no_difference(monitor_of, written):
    guard = f"""guard='ward_w != "{written}"'""".replace("\t", " ")
    for name, content, before in (
        ("m.decl", f'Absence[Sedation] |A.ward is "{written}" |', None),
        ("m.decl", f'Not Response[Admit, Sedation] | |T.ward is "{written}" or same x |', "ER"),
        ("m.decl", "Not Response[Admit, Sedation] | |same ward |", written),
        (
            "m.pnml",
            pnml(
                ("Sedation", "start", "end", guard, writes("ward")),
                variables=variable("ward", "String"),
            ),
            None,
        ),
    ):
        monitor = monitor_of(name, content)
        admissions = [("Admit", {"ward": each}) for each in (before, "other")]
        for ward in (*SPELLINGS, "Rea B", "R\u00e9aB"):
            trace = [*admissions, ("Sedation", {"ward": ward})]
            assert accepts(monitor, trace) is (ward not in SPELLINGS), (content, ward)


def test_rules_that_spell_one_value_differently_both_see_it(monitor_of):
    rules = {f"C{n}": f'Existence[a] |A.ward is "{each}" |' for n, each in enumerate(SPELLINGS)}
    monitor = monitor_of("m.toml", manifest(**rules))
    assert all(accepts(monitor, [("a", {"ward": ward})]) for ward in SPELLINGS)


def test_padded_numbers_booleans_and_long_text(monitor_of):
    monitor = monitor_of("m.decl", "Existence[a] |A.x > 4 and A.y is true |")
    assert accepts(monitor, [("a", {"x": " 5 ", "y": "true "})])
    monitor = monitor_of("m.decl", "Response[a, b] | |same x |")
    assert accepts(monitor, [("a", {"x": "e\u0301  " * 150}), ("b", {"x": "\u00e9 " * 150})])


def test_a_slash_starts_a_comment(monitor_of, write):
    rules = "/tasks\nactivity a\n/ Why: nobody knows\n/Absence[a]\n/bind a: x\nExistence[a]\n/"
    monitor = monitor_of("m.decl", rules)
    assert (list(monitor.costs), monitor.notes) == (["Existence[a]"], ())
    assert list(load(write("costs.txt", f"{write('m.decl', rules)},3")).costs.values()) == [3]
    with pytest.raises(SpecificationError, match=r"m\.ltl:2"):
        monitor_of("m.ltl", "<>a\n/\\ <>b")


@pytest.mark.parametrize(
    "label", ["tau", "TAU_3", "\u03c4", "tau from tree", "tauSplit_1", "INVISIBLE skip", "skip_12"]
)
def test_a_transition_that_looks_silent_is_pointed_out(monitor_of, write, label):
    net = pnml(("Tau protein", "start", "p"), (label, "p", "q"), ("Skip a dose", "q", "end"))
    (note,) = monitor_of("n.pnml", net).notes
    assert note.endswith(f'silent = ["{label}"]')
    monitor = load(write("s.toml", manifest(N={"file": "n.pnml", "silent": [label]})))
    assert (monitor.notes, accepts(monitor, ["Tau protein", "Skip a dose"])) == ((), True)
