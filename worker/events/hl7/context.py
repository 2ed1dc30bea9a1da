"""What all the items of one patient in one message have in common."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Any

from spec_compiler import EventError
from spec_compiler.internal import Hl7Mapping, microseconds, parsed
from worker.events.feeds.facts import doubt_about, note_unmapped
from worker.events.feeds.items import Item, Rank, Reading, Stage, digest
from worker.events.feeds.values import Concept
from worker.events.hl7.fields import offset_of, time
from worker.events.hl7.groups import Order, Patient
from worker.events.hl7.message import Message, Segment

CaseFinder = Callable[[Order], str | None]

_LONGEST_KEY = 200


class Context:
    def __init__(
        self,
        message: Message,
        patient: Patient,
        mapping: Hl7Mapping,
        zone: tzinfo,
        reading: Reading,
        case_of: CaseFinder,
    ) -> None:
        self.message = message
        self.patient = patient
        self.mapping = mapping
        self.reading = reading
        header = message.header
        self.type = header.get(9)
        self.trigger = header.get(9, 2) or patient.get("EVN", 1)
        self.visit = patient.get("PV1", 19) or None
        self._offset = offset_of(header.get(7))
        self.sent = time(header, 7, self._offset)
        self.edition = message.digest
        self._made = microseconds(parsed(self.sent, zone)) if self.sent else None
        self._case_of = case_of
        self._seen: Counter[str] = Counter()

    def time(
        self, *places: tuple[Segment | None, int] | tuple[Segment | None, int, int]
    ) -> str | None:
        """The first that is given. A date alone gives way to a later one's time of that day."""
        day = None
        for segment, field, *component in places:
            if found := time(segment, field, self._offset, *component):
                if "T" in found and found.startswith(day or ""):
                    return found
                day = day or found
        return day

    def key(self, *parts: object) -> str:
        key = "/".join(str(each) for each in parts if each)
        return key if len(key) <= _LONGEST_KEY else f"{parts[0]}/{digest(key)}"

    def numbered(self, key: str) -> str:
        """Tells apart what one message has several times."""
        self._seen[key] += 1
        return key if self._seen[key] == 1 else f"{key}/{self._seen[key]}"

    def case(self, order: Order | None = None) -> tuple[str, str | None]:
        patient, mapping = self.patient, self.mapping
        is_named = self.visit if mapping.case == "visit" else patient.first("PID")
        if is_named or order is None or not (numbers := order.numbers()):
            return patient.case(mapping.case, mapping.identifier)
        if case := self._case_of(order):
            return case, None
        lack = "PV1-19" if mapping.case == "visit" else "PID"
        raise EventError(f"there is no {lack}, and the order {numbers[0][1][:40]!r} is not known")

    def add(
        self,
        order: Order | None = None,
        stage: Stage = Stage.FINAL,
        warnings: Sequence[str] = (),
        **fields: Any,
    ) -> None:
        case_id, register = self.case(order)
        if (use := self.message.header.get(11)) in ("T", "D"):
            warnings = [*warnings, f"MSH-11 is {use}, so this may be no real patient's"]
        self.reading.items.append(
            Item(
                case_id=case_id,
                register=register,
                rank=Rank(self._made, None, stage),
                edition=self.edition,
                person=self.patient.person() if self.mapping.age or self.mapping.sex else None,
                warnings=tuple(warnings),
                where=self.message.where,
                **{"changed": self.sent, **fields},
            )
        )

    def pass_over(self, kind: str, concepts: Sequence[Concept], what: str | None = None) -> None:
        self.reading.skipped.append(kind)
        note_unmapped(kind, concepts, self.mapping, self.reading)
        if doubt := doubt_about(kind, concepts, self.mapping, what):
            self.reading.doubts.append(self.message.error(f"{kind}: {doubt}"))


def code_of(concept: Concept) -> str:
    """What a key calls it."""
    return min((each.code for each in concept.codes), default=concept.text)
