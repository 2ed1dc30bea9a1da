import json
from xml.sax.saxutils import quoteattr

import pytest

from spec_compiler import Event, SpecificationError, load
from spec_compiler.errors import Location
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.valuesets import codes_in
from tests.cases import ROOT


def listing(*codes, system="s"):
    return {"system": system, "concept": [{"code": code} for code in codes]}


def naming(*urls):
    return {"valueSet": list(urls)}


def valueset(url, *includes, exclude=(), **more):
    compose = {"include": list(includes), "exclude": list(exclude)}
    return {"resourceType": "ValueSet", "url": url, "compose": compose, **more}


def bundle(*sets):
    return {"resourceType": "Bundle", "entry": [{"resource": each} for each in sets]}


def as_xml(value, tag=None):
    if isinstance(value, list):
        return "".join(as_xml(each, tag) for each in value)
    if not isinstance(value, dict):
        text = value if isinstance(value, str) else json.dumps(value)
        return f"<{tag} value={quoteattr(text)}/>\n"
    inner = "".join(as_xml(each, name) for name, each in value.items() if name != "resourceType")
    for name in filter(None, (value.get("resourceType"), tag)):
        inner = f"<{name}>{inner}</{name}>"
    return inner


def codes_of(path, url=None):
    return set(codes_in(path, url, Sources(), Location("spec.toml", 3)))


@pytest.fixture(params=[json.dumps, as_xml])
def codes(request, write):
    return lambda document, url=None: codes_of(write("sets", request.param(document)), url)


def test_includes_less_excludes(codes):
    sets = bundle(
        valueset("a", listing("1", "2"), listing("2", "X", system=" t")),
        valueset("b", listing("3")),
        valueset("both", naming("a"), naming("b"), exclude=[listing("1", "2")]),
        valueset("narrowed", naming("a") | listing("1", "9")),
        valueset("one system", naming("a"), exclude=[{"system": "t"}]),
        valueset("inner", naming("#c"), contained=[valueset("", listing("7"), id="c")]),
    )
    assert codes(sets, "both") == {"2", "X", "3"}
    assert codes(sets, "narrowed") == {"1"}
    assert codes(sets, "one system") == {"1", "2"}
    assert codes(sets, "inner") == {"7"}


def test_a_version_picks_one_of_two(codes):
    sets = bundle(*(valueset("a", listing(each), version=each) for each in "12"))
    assert codes(sets, "a|2") == {"2"}
    with pytest.raises(SpecificationError, match="has 2 ValueSets 'a'"):
        codes(sets, "a")


def test_an_expansion_stands_for_its_filter(codes):
    heading = {"abstract": True, "code": "H", "contains": [{"code": "2", "inactive": True}]}
    expansion = {"total": 3, "offset": 0, "contains": [{"code": "1"}, heading]}
    assert codes(valueset("a", {"filter": [{"op": "="}]}, expansion=expansion)) == {"1", "2"}


A, B = valueset("a", listing("1")), valueset("b", listing("2"))


@pytest.mark.parametrize(
    ("document", "url", "cause"),
    [
        (bundle(A, B), None, r"spec.toml:3: .* holds 2 ValueSets; pick one with url"),
        (A, "b", r"spec.toml:3: .* has no ValueSet 'b'"),
        (valueset("a"), None, r"spec.toml:3: the ValueSet 'a' .* lists no codes"),
        (valueset("a", naming("b")), None, "has no ValueSet 'b'"),
        (bundle(valueset("c", listing("1"), naming("d")), valueset("d")), "c", "'d', which lists"),
        (bundle(valueset("c", naming("d")), valueset("d", naming("c"))), "c", "and so itself"),
        (bundle(A, B, valueset("c", naming("a", "b"))), "c", "union and as their intersection"),
        (valueset("a", listing("1"), {"system": "s"}), None, "include of all of s"),
        (valueset("a", {"system": "s", "filter": [{"op": "is-a"}]}), None, r"filter.*\$expand"),
        (valueset("a", listing("")), None, "concept without a code"),
        (A | {"expansion": {"total": 2, "contains": [{"code": "1"}]}}, None, "only a part"),
        (A | {"expansion": {"offset": 1, "contains": [{"code": "1"}]}}, None, "only a part"),
        ({"resourceType": "CodeSystem", "id": "a"}, None, "ValueSet"),
    ],
)
def test_what_cannot_be_expanded(codes, document, url, cause):
    with pytest.raises(SpecificationError, match=cause):
        codes(document, url)


def test_public_sets(corpus):
    folder = corpus / "corpus/feeds/valuesets"
    warfarin = codes_of(folder / "warfarin.xml")
    assert len(warfarin) == 74
    assert {"11289", "855332"} < warfarin
    url = "http://hl7.org/fhir/ig/PDDI-CDS/ValueSet/valueset-NSAIDS"
    assert len(codes_of(folder / "warfarin-nsaids-bundle.xml", url)) == 2_064
    assert len(codes_of(folder / "example-expansion.json")) == 8


def test_an_alert_calls_a_code_by_its_display():
    monitor, state = load(ROOT / "examples" / "warfarin" / "spec.toml"), None
    for code in ("855332", "197805"):
        event = Event("p", "Start", {"drug": code}, "2026-03-01T08:00:00Z")
        state, (assessment,) = monitor.step(state, event)
    assert "on Warfarin 5 mg tablet, Ibuprofen 400 mg tablet" in assessment.alerts[0].message
