"""Sorts a message's segments by patient and by order, and says whose they are."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from spec_compiler import EventError
from worker.events.feeds.items import Person, case_id
from worker.events.hl7.fields import time
from worker.events.hl7.message import Segment

MOST_ORDERS_KEPT = 200_000

_SEXES = {"F": "female", "M": "male", "O": "other", "A": "other"}


class Group:
    def __init__(self) -> None:
        self.segments: list[Segment] = []
        self._by_name: dict[str, list[Segment]] = {}

    def add(self, segment: Segment) -> None:
        self.segments.append(segment)
        self._by_name.setdefault(segment.name, []).append(segment)

    def all(self, name: str) -> Sequence[Segment]:
        return self._by_name.get(name, ())

    def first(self, name: str) -> Segment | None:
        return next(iter(self.all(name)), None)

    def get(self, name: str, field: int, component: int = 1) -> str:
        return segment.get(field, component) if (segment := self.first(name)) else ""


class Order(Group):
    """An ORC or an OBR, and all up to the next."""

    def numbers(self) -> list[tuple[str, str, str]]:
        """The placer's and the filler's, each with its role and its namespace."""
        found = []
        for role, field in (("placer", 2), ("filler", 3)):
            if name := next((name for name in ("ORC", "OBR") if self.get(name, field)), None):
                found.append((role, self.get(name, field), self.get(name, field, 2)))
        return found


class Patient(Group):
    """A PID, and all up to the next. A message about an order alone may have none."""

    def __init__(self) -> None:
        super().__init__()
        self.orders = [Order()]
        """The first holds what belongs to no order."""

    def add(self, segment: Segment) -> None:
        super().add(segment)
        last = self.orders[-1]
        follows_its_orc = last.first("ORC") and not last.first("OBR")
        if segment.name == "ORC" or (segment.name == "OBR" and not follows_its_orc):
            self.orders.append(Order())
        self.orders[-1].add(segment)

    def case(self, case: str, authority: str | None) -> tuple[str, str | None]:
        """The case id, and the authority that gave it out."""
        if case == "visit":
            if not (visit := self.get("PV1", 19)):
                raise EventError("PV1-19 has no visit number")
            return case_id(visit), self.get("PV1", 19, 4) or None
        if (pid := self.first("PID")) is None:
            raise EventError("there is no PID")
        number, given_by, _ = identifier(pid, 3, authority)
        return case_id(number), given_by or None

    def person(self) -> Person | None:
        """A birth date that cannot be read leaves the age absent, which a rule reports."""
        born = sex = None
        with suppress(EventError):
            sex = _SEXES.get(self.get("PID", 8).upper())
            if day := time(self.first("PID"), 7, ""):
                born = day[: {4: 4, 6: 7}.get(len(self.get("PID", 7)), 10)]
        return Person(born, sex) if born or sex else None


def patients_in(segments: Sequence[Segment]) -> list[Patient]:
    patients = [Patient()]
    for segment in segments:
        if segment.name == "PID" and patients[-1].first("PID"):
            patients.append(Patient())
        patients[-1].add(segment)
    return patients


def identifiers(segment: Segment, field: int) -> Iterator[tuple[str, str, str]]:
    """Each with its authority and its type."""
    for repeat in segment.repeats(field):
        if number := segment.get(field, 1, repeat):
            yield number, segment.authority(field, repeat), segment.get(field, 5, repeat)


def identifier(segment: Segment, field: int, authority: str | None) -> tuple[str, str, str]:
    """That of the authority, or else the medical record number, or else the first."""
    listed = [each for each in identifiers(segment, field) if authority in (None, each[1])]
    if not listed:
        raise segment.error(field, "has no identifier" + f" of {authority}" * bool(authority))
    return next((each for each in listed if each[2] in ("MR", "MRN")), listed[0])


class OrderBook:
    """Whose the latest orders are, for a message that names an order but no patient."""

    def __init__(self) -> None:
        self._cases: dict[tuple[str, str], dict[str, str]] = {}

    def note(self, order: Order, case: str) -> None:
        for role, number, namespace in order.numbers():
            self._cases[role, number] = self._cases.pop((role, number), {}) | {namespace: case}
            if len(self._cases) > MOST_ORDERS_KEPT:
                del self._cases[next(iter(self._cases))]

    def case_of(self, order: Order) -> str | None:
        """Two systems may give out the same number, so their names have to agree."""
        for role, number, namespace in order.numbers():
            known = self._cases.get((role, number), {})
            cases = {case for name, case in known.items() if not (name and namespace)}
            if case := known.get(namespace) or (len(cases) == 1 and cases.pop()):
                return case
        return None
