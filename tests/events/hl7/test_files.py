"""Batches, public samples, and what is wrong with a file or its mapping."""

import random

import pytest

from spec_compiler import EventError, SpecificationError
from spec_compiler.readers.specification import read_specification
from tests.cases import manifest
from tests.events.feeds import in_a_file, on_the_topic
from tests.events.hl7.messages import PID, RXO, adt, at, obx, orm, oru, ras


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
