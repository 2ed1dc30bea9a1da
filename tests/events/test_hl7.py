"""HL7 v2 messages, in a file and as records of the events topic alike."""

import itertools
import random

import pytest

from spec_compiler import EventError, SpecificationError
from spec_compiler.readers.specification import read_specification
from tests.cases import manifest
from tests.events.feeds import in_a_file, on_the_topic, published

DOSE = 'attribute = "dose"\nunit = "mg"'
CODES = [
    ("OBX", "k", 'activity = "K"\nattribute = "level"\nunit = "mmol/L"'),
    ("OBX", "t", 'activity = "Text"\nattribute = "says"'),
    ("RXA", "w", f'activity = "Warfarin"\n{DOSE}'),
    ("RXO", "w", f'activity = "Start"\nended = "Stop"\n{DOSE}'),
    ("RXE", "w", f'activity = "Start"\nended = "Stop"\n{DOSE}'),
    ("DG1", "u", 'activity = "Ulcer"'),
    ("PR1", "e", 'activity = "Endoscopy"'),
    ("AL1", "pen", 'activity = "Allergy"'),
    ("AL1", "nut", 'activity = "Nuts"\nended = "No nuts"'),
    ("IAM", "nut", 'activity = "Nuts"\nended = "No nuts"'),
]
ENTRIES = "".join(
    f'\n[[hl7.code]]\nsegment = "{kind}"\ncode = "{code}"\n{more}' for kind, code, more in CODES
)
EVENTS = 'events = { A01 = "Admission", A02 = "Transfer", A03 = "Discharge" }'
PID = "PID|1||p^^^H^MR||Name||19510312|F"


@pytest.fixture
def spec(write):
    def specification(keys="", top=None, entries=ENTRIES):
        rules = manifest({"mode": "continuous", **(top or {})}, A="Init[Admission]")
        return read_specification(write("s.toml", f"{rules}\n[hl7]\n{EVENTS}\n{keys}{entries}"))

    return specification


@pytest.fixture(params=["file", "published"])
def run(request, spec):
    """Each message is sent again at the end, which must change nothing."""

    def run_messages(*messages, **options):
        specification = spec(**options)
        data = b"".join(each if isinstance(each, bytes) else each.encode() for each in messages * 2)
        if request.param == "published":
            return on_the_topic(published(data, specification), hl7=specification.hl7)
        errors = []
        result = in_a_file(data, specification, errors.append)
        return result._replace(problems=[*result.problems, *map(str, errors)])

    return run_messages


def at(clock):
    return "20260311" + clock.replace(":", "")


def segment(name, **fields):
    numbered = {int(key[1:]): value for key, value in fields.items()}
    return "|".join([name, *(numbered.get(n, "") for n in range(1, max(numbered) + 1))])


def message(kind, clock, *segments, pid=PID, charset=""):
    header = f"MSH|^~\\&|LAB|H|GW|H|{at(clock)}+0000||{kind}|m{clock}|P|2.5.1||||||{charset}"
    return "\r".join(filter(None, [header, pid, *segments, ""])) + "\r"


def obx(value, status="F", clock="08:00", kind="NM", code="k", unit="mmol/L"):
    return segment("OBX", f2=kind, f3=code, f5=value, f6=unit, f11=status, f14=at(clock))


def oru(sent, *results, **more):
    return message("ORU^R01", sent, "OBR|1|P1|F1|panel", *results, **more)


def adt(trigger, clock, *segments, visit="v1", **more):
    return message(f"ADT^{trigger}", clock, segment("PV1", f19=visit), *segments, **more)


def orm(control, clock, *segments, numbers="P1^HIS|", state="", **more):
    return message("ORM^O01", clock, f"ORC|{control}|{numbers}||{state}", *segments, **more)


def ras(sent, clock="08:00", amount="5", unit="mg", **fields):
    rxa = segment("RXA", f1="0", f2="1", f3=at(clock), f5="w", f6=amount, f7=unit, **fields)
    return message("RAS^O17", sent, "ORC|RE|P1", rxa)


RXO = "RXO|w^Warfarin^RXNORM|5||mg"


@pytest.mark.parametrize(
    ("kind", "value", "unit", "level"),
    [
        ("NM", "+06.80", "mmol/l", "6.8"),
        ("NM", "6800", "umol/L^^UCUM", "6.8"),
        ("NM", "6.8", "17^mmol/L^L", "6.8"),
        ("NM", "< 1.5", "mmol/L", "<1.5"),
        ("ST", ">=10", "mmol/L", ">=10"),
        ("SN", "^6.8", "mmol/L", "6.8"),
        ("SN", "=^6.8", "mmol/L", "6.8"),
        ("SN", ">^10", "mmol/L", ">10"),
        ("SN", "^4^-^5.5", "mmol/L", "4-5.5"),
        ("NR", "4^5", "mmol/L", "4-5"),
    ],
)
def test_numbers(run, kind, value, unit, level):
    result = run(oru("09:00", obx(value, kind=kind, unit=unit)))
    assert (result.stands(), result.problems) == ([f"p K level={level} 08:00"], [])


@pytest.mark.parametrize(
    ("kind", "value", "says"),
    [
        ("ST", r"a\F\b\S\c\T\d\R\e\E\f", "a|b^c&d~e\\f"),
        ("FT", r"\H\one\N\\.br\caf\XC3A9\ ~two", "one\ncafé \ntwo"),
        ("TX", "C:\\temp\nsecond line", "C:\\temp\nsecond line"),
        ("CWE", "POS^Positive^L^10828004^^SCT", "10828004"),
        ("SN", "^1^:^128", "1:128"),
        ("SN", "^2^+", "2+"),
    ],
)
def test_texts_and_codes(run, kind, value, says):
    (event,) = run(oru("09:00", obx(value, kind=kind, code="t", unit=""))).events
    assert event.attributes == {"says": says}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (obx("6,8"), "OBX-5 must be a number such as 6.8, not '6,8'"),
        (obx("6~7"), "OBX-5 has several values"),
        (obx("6.8", unit="mg/dL"), "level is in mg/dL, and not in mmol/L"),
        (obx("<>^5", kind="SN"), "the comparator '<>' gives no range"),
        (obx("haemolysed", kind="ST"), "should be a quantity in mmol/L, but is 'haemolysed'"),
        (obx("6.8", clock="x"), "OBX-14 must be a time such as"),
        (obx("6.8", clock="25:00"), "OBX-14 must be a time such as"),
        (obx("6.8", status="Q"), "OBX-11 is 'Q'"),
    ],
)
def test_a_bad_segment_is_rejected_and_holds_up_no_other(run, bad, cause):
    result = run(oru("09:00", bad, obx("fine", kind="ST", code="t", unit="")))
    assert result.stands() == ["p Text says=fine 08:00"]
    assert result.says("message 'm09:00': ")
    assert result.says(cause)


def test_other_delimiters_line_ends_and_encodings(run):
    plain = oru("09:00", obx("é", kind="ST", code="t", unit=""))
    expected = ["p Text says=é 08:00"]
    for data in (
        plain.translate(str.maketrans("|^~\\&", "#$*!@")),
        plain.replace("\r", "\n"),
        plain.replace("\r", "\r\n"),
        f"\x0b{plain}\x1c\r",
        f"\ufeff{plain}",
        plain.replace("2.5.1||||||", "2.5.1||||||8859/1").encode("latin-1"),
    ):
        assert run(data).stands() == expected
    assert run(plain.encode("latin-1")).says("OBX-5 is not valid UTF-8; name the character set")
    unread = oru("09:00", obx("6.8")).replace("Name", "René").encode("latin-1")
    assert run(unread).stands() == ["p K level=6.8 08:00"]


def test_a_time_without_an_offset_is_the_senders(run):
    sent = oru("09:00", obx("6.8"))
    assert run(sent.replace("+0000", "-0500")).events[0].timestamp == "2026-03-11T08:00:00-05:00"
    assert run(sent.replace("+0000", "")).events[0].timestamp == "2026-03-11T08:00:00"


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ([obx("6.8", "P", "07:00"), obx("6.9")], ["p K level=6.9 08:00"]),
        ([obx("6.8"), obx("4.1", "C"), obx("6.8", "C")], ["p K level=6.8 08:00"]),
        ([obx("6.8"), obx("4.1", "C", "10:00")], ["p K level=4.1 10:00"]),
        ([obx("6.8"), obx("", "D")], []),
        ([obx("6.8"), obx("6.8", "W", "10:00")], []),
        ([obx("6.8", "P"), obx("", "X")], []),
        ([obx("", "I"), obx("6.8", "P"), obx("", "U")], ["p K level=6.8 08:00"]),
        ([obx("6.8"), obx("5", "F", "08:30")], ["p K level=6.8 08:00", "p K level=5 08:30"]),
    ],
)
def test_results_in_any_order(run, history, expected):
    messages = [oru(f"1{number}:00", each) for number, each in enumerate(history)]
    for arrival in itertools.permutations(messages):
        assert run(*arrival).stands() == expected


def test_several_patients_and_several_results_in_one_message(run):
    other = [
        "PID|2||q",
        "OBR|1|P2|F2",
        obx("5", "P"),
        obx("5.5", "P", "08:30"),
        obx("6", "P", "08:30"),
    ]
    assert run(oru("09:00", obx("4"), *other)).stands() == [
        "p K level=4 08:00",
        "q K level=5 08:00",
        "q K level=5.5 08:30",
        "q K level=6 08:30",
    ]


START = "p Start dose=5 08:00"


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([("DC", "10:00")], [START, "p Stop 10:00"]),
        ([("DC", "10:00"), ("DR", "10:05")], [START, "p Stop 10:00"]),
        ([("DC", "10:00"), ("UD", "10:05")], [START]),
        ([("DC", "10:00"), ("OK", "10:05")], [START, "p Stop 10:00"]),
        ([("CA", "10:00")], []),
        ([("CA", "10:00"), ("UC", "10:05")], [START]),
        ([("HD", "10:00"), ("RL", "11:00")], [START, "p Stop 10:00", "p Start dose=5 11:00"]),
        ([("XO", "10:00", "RXO|w|7||mg")], ["p Start dose=7 08:00"]),
        ([("XO", "10:00", "RXO|other|7||mg")], []),
    ],
)
@pytest.mark.parametrize("pid", [PID, None])
def test_the_life_of_an_order(run, later, expected, pid):
    assert (
        run(orm("NW", "08:00", RXO), *(orm(*each, pid=pid) for each in later)).stands() == expected
    )


def test_an_order_by_either_number_and_from_either_system(run):
    encoded = message("RDE^O11", "08:30", "ORC|OK|P1^HIS|F1", RXO, "RXE||w|2.5|5|mg")
    done = orm("SC", "12:00", numbers="|F1", state="CM")
    found = run(orm("NW", "08:00", RXO), encoded, done).stands()
    assert found == ["p Start dose=2.5-5 08:00", "p Stop 12:00"]


def test_a_stop_that_comes_before_its_order(run):
    assert run(orm("DC", "10:00"), orm("NW", "08:00", RXO)).stands() == [START, "p Stop 10:00"]
    assert run(orm("DC", "10:00")).says("placer/P1 is not known in this case")


def test_an_order_without_a_patient_is_never_anothers(run):
    stranger = orm("CA", "10:00", numbers="P1^OTHER|", pid=None)
    result = run(orm("NW", "08:00", RXO), stranger)
    assert result.stands() == [START]
    assert result.says("there is no PID, and the order 'P1' is not known")


def test_a_mixture_has_the_dose_of_its_component(run):
    mixture = orm("NW", "08:00", "RXO|bag|500||mL", "RXC|B|saline|500|mL", "RXC|A|w|5|mg")
    assert run(mixture).stands() == [START]


@pytest.mark.parametrize(
    "fields", [{"f20": "RE"}, {"f20": "NA"}, {"f21": "D"}, {"f18": "00^Refused"}, {"amount": "0"}]
)
def test_a_dose_that_was_not_given(run, fields):
    assert run(ras("09:00", **fields)).events == []
    assert run(ras("09:00"), ras("10:00", **fields)).stands() == []
    assert run(ras("09:00"), ras("13:00", "12:00", **fields)).stands() == [
        "p Warfarin dose=5 08:00"
    ]


def test_doses(run):
    two = run(ras("09:00"), ras("13:00", "12:00", f20="PA")).stands()
    assert two == ["p Warfarin dose=5 08:00", "p Warfarin dose=5 12:00"]
    assert run(ras("09:00"), ras("10:00", "08:30", "3", f21="U")).stands() == [
        "p Warfarin dose=3 08:30"
    ]
    tablet = run(ras("09:00", unit="TAB"))
    assert tablet.stands() == ["p Warfarin 08:00"]
    assert tablet.says("Warfarin counts without its dose: dose is in TAB")
    assert run(ras("09:00").replace("|w|", "|^warfarin|")).says("no code, only 'warfarin'")


@pytest.mark.parametrize("visit", ["v1", ""])
def test_movements_and_their_cancellations(run, visit):
    def stands(*triggers):
        found = run(*(adt(each, f"1{n}:00", visit=visit) for n, each in enumerate(triggers)))
        return [each.removeprefix("p ") for each in found.stands()]

    assert stands("A01", "A08", "A03") == ["Admission 10:00", "Discharge 12:00"]
    assert stands("A01", "A11", "A01") == ["Admission 12:00"]
    assert stands("A01", "A03", "A13", "A03") == ["Admission 10:00", "Discharge 13:00"]
    assert stands("A02", "A02", "A12") == ["Transfer 10:00"]
    assert stands("A02", "A02", "A12", "A12") == []
    assert stands("A01", "A04", "A11") == ["Admission 10:00"]
    assert run(adt("A11", "11:00", visit=visit), adt("A01", "10:00", visit=visit)).stands() == []


def test_a_cancellation_is_of_its_own_visit(run):
    stays = adt("A01", "10:00"), adt("A01", "11:00", visit="v2"), adt("A11", "12:00")
    assert run(*stays).stands() == ["p Admission 11:00"]
    assert run(*stays, keys='case = "visit"').stands() == ["v2 Admission 11:00"]


def test_diagnoses_and_procedures_are_repeated_but_count_once(run):
    told = "DG1|1||u", segment("PR1", f3="e", f5=at("10:30"))
    stay = adt("A01", "10:00", told[0]), adt("A08", "11:00", *told), adt("A03", "12:00", *told)
    expected = ["p Admission 10:00", "p Ulcer 10:00", "p Endoscopy 10:30", "p Discharge 12:00"]
    assert run(*stay).stands() == expected
    assert (
        run(stay[0], adt("A08", "11:00", segment("DG1", f3="u", f21="D"))).stands() == expected[:1]
    )


def test_allergies(run):
    both = adt("A08", "10:00", "AL1|1||pen", "AL1|2||nut")
    known = ["p Allergy 10:00", "p Nuts 10:00"]
    assert run(both, adt("A08", "11:00")).stands() == known
    assert run(both, adt("A08", "11:00", "AL1|1||NKA")).stands() == [known[1], "p No nuts 11:00"]
    again = adt("A08", "12:00", "AL1|1||pen", "AL1|2||nut", visit="v2")
    assert run(both, again).stands() == [*known, "p Allergy 12:00", "p Nuts 12:00"]
    added = adt("A60", "10:00", "IAM|1||nut|||A|7")
    inactive = adt("A60", "11:00", segment("IAM", f3="nut", f6="U", f7="7", f17="I"))
    assert run(added, inactive).stands() == [known[1], "p No nuts 11:00"]
    assert run(added, adt("A60", "11:00", "IAM|1||nut|||D|7")).stands() == []
    assert run(adt("A08", "10:00", "AL1|1||^penicillin")).says("the allergen is unknown")


def test_identifiers_and_merges(run):
    pid = "PID|1||123^^^US^SS~p^^^H^MR~n^^^&1.2&ISO"
    assert run(adt("A01", "10:00", pid=pid)).stands() == ["p Admission 10:00"]
    assert run(adt("A01", "10:00", pid=pid), keys='identifier = "1.2"').events[0].case_id == "n"
    assert run(adt("A01", "10:00"), keys='identifier = "X"').says("PID-3 has no identifier of X")
    merge = run(adt("A40", "10:00", "MRG|9^^^US^SS~old^^^H^MR", pid=pid)).events[0]
    assert (merge.case_id, merge.merge_into) == ("old", "p")
    assert run(adt("A40", "10:00", "MRG|9^^^US^SS")).says(
        "MRG-1 has no identifier of the case id's"
    )
    visits = run(adt("A42", "10:00", "MRG|||||v0"), keys='case = "visit"').events[0]
    assert (visits.case_id, visits.merge_into) == ("v0", "v1")
    elsewhere = adt("A02", "11:00", pid=PID.replace("^H^", "^G^"))
    assert run(adt("A01", "10:00"), elsewhere).says("came from both H and G")


def test_age_sex_and_messages_that_are_not_for_production(run):
    admission = adt("A01", "10:00")
    found = run(admission, keys='age = "age"\nsex = "sex"').stands()
    assert found == ["p Admission age=74 sex=female 10:00"]
    training = admission.replace("|P|", "|T|")
    assert run(training).says("MSH-11 is T")
    assert run(training, keys="only_production = true").events == []


def test_a_value_without_a_declared_unit_is_taken_with_a_warning(run):
    result = run(oru("09:00", obx("6.8", code="t")))
    assert result.stands() == ["p Text says=6.8 08:00"]
    assert result.says("was taken as it is, in mmol/L")


def test_batches(spec):
    specification, two = spec(), adt("A01", "10:00") + adt("A03", "12:00")
    batch = f"FHS|^~\\&|A\rBHS|^~\\&|A\r{two}BTS|2\rFTS|1\r"
    expected = ["p Admission 10:00", "p Discharge 12:00"]
    for data in (batch, batch.encode("utf-16"), batch.replace("\r", "\n")):
        assert in_a_file(data, specification).stands() == expected
    assert on_the_topic([batch], hl7=specification.hl7).stands() == expected
    with pytest.raises(EventError, match="log:9: BTS-1 counts '3' messages, but there are 2"):
        in_a_file(batch.replace("BTS|2", "BTS|3"), specification)
    with pytest.raises(
        EventError, match="log:6: message 'm12:00': 'oops', after PID, is no segment"
    ):
        in_a_file(batch.replace(PID, f"{PID}\roops").replace("\roops", "", 1), specification)
    with pytest.raises(EventError, match="log:1: the message has more than 900,000 bytes"):
        in_a_file(adt("A01", "10:00", "NTE|" + "x" * 2_000_000), specification)


def test_without_a_mapping(write):
    with pytest.raises(EventError, match=r"no \[hl7\] mapping"):
        in_a_file(adt("A01", "10:00"), read_specification(write("s.toml", manifest(A="Init[a]"))))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('case = "encounter"', 'case must be "patient" or "visit"'),
        ('[[hl7.code]]\nsegment = "OBZ"\ncode = "c"\nactivity = "a"', "cannot map 'OBZ'"),
        ('[[hl7.code]]\nsegment = "OBX"\nactivity = "a"', "needs a code"),
        ('[[hl7.code]]\nsegment = "DG1"\ncode = "c"\nactivity = "a"\nattribute = "x"', "no value"),
    ],
)
def test_mistakes_in_the_mapping(spec, keys, cause):
    with pytest.raises(SpecificationError, match=cause):
        spec(keys)


def test_public_samples(corpus, spec):
    entries = "".join(
        f'\n[[hl7.code]]\nsegment = "{kind}"\ncode = "{code}"\nactivity = "{kind}"\n{more}'
        for kind, code, more in [
            ("OBX", "11273-0", 'attribute = "x"'),
            ("OBX", "1554-5", 'attribute = "x"\nunit = "g/L"'),
            ("RXA", "325850", ""),
            ("RXE", "0143963401", 'attribute = "x"\nunit = "mg/h"'),
            ("OBR", "24317-0", ""),
            ("DG1", "422504002", 'system = "http://snomed.info/sct"'),
            ("IAM", "12345", ""),
        ]
    )
    folder, specification = corpus / "corpus/feeds/hl7", spec(entries=entries)

    def stands(*names):
        data = b"\n".join((folder / f"{name}.hl7").read_bytes() for name in names)
        return [each.rsplit(" ", 1)[0] for each in in_a_file(data, specification).stands()]

    assert stands("oru-r01-preliminary", "oru-r01-final") == ["10006579 OBX x=4.08"]
    assert stands("oru-r01-structured-numeric") == ["555-44-4444 OBX x=1.82"]
    assert stands("orm-o01-new", "ras-o17-given") == ["10006579 OBR", "88990 RXA"]
    assert stands("rde-o11-order") == ["PATID1234 RXE x=5"]
    assert stands("adt-a01-admit", "adt-a11-cancel-admit") == ["PATID1234 DG1"]
    assert stands("adt-a03-discharge", "adt-a13-cancel-discharge") == []
    assert stands("adt-a60-allergy") == ["PATID1234 IAM"]
    lesion = '\n[[hl7.code]]\nsegment = "OBX"\ncode = "59776-5"\nactivity = "L"\nattribute = "x"'
    specification = spec(entries=lesion)
    found = stands("oru-r01-before-correction", "oru-r01-corrected")
    assert found == ["MRN-1001 L x=C0034067", "MRN-1001 L x=13"]


@pytest.mark.parametrize("mode", ["trace", "continuous"])
def test_no_damage_makes_it_crash(spec, mode):
    specification, chance, refused = spec('age = "age"', {"mode": mode}), random.Random(mode), 0
    messages = [
        adt("A01", "08:00", "DG1|1||u||2026", "AL1|1||nut"),
        orm("NW", "08:00", RXO, "RXC|A|w|5|mg", f"TQ1|1||||||{at('09:00')}|{at('19:00')}"),
        oru("09:00", obx("<^6.8", kind="SN"), obx("a\\X41\\", kind="ST", code="t")),
        ras("09:00", f21="U"),
        orm("HD", "10:00", pid=None),
        adt("A11", "11:00"),
        adt("A40", "12:00", "MRG|q"),
    ]
    pieces = [*(bytes([c]) for c in b'|^~\\&\r\n\x0b\x1c\0\xff-+.0 "'), b"", b"1e999", b"9" * 400]
    for _ in range(500):
        data = bytearray("".join(chance.sample(messages, 5)).encode())
        for _ in range(chance.randint(1, 6)):
            place = chance.randrange(4, len(data))
            data[place : place + chance.choice([0, 1, 1, 5])] = chance.choice(pieces)
        refused += bool(on_the_topic([bytes(data)], hl7=specification.hl7).problems)
    assert 100 < refused < 500
