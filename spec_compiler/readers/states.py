"""Reads a manifest's `[states]`."""

from collections.abc import Collection

from spec_compiler.errors import SpecificationError
from spec_compiler.model.formulas import FALSE, Activity, Formula, atoms, breached_in
from spec_compiler.model.terms import PatientState, happening, is_standing
from spec_compiler.readers.expressions import with_types
from spec_compiler.readers.toml import Table
from spec_compiler.readers.vocabulary import Vocabulary, check_name
from spec_compiler.readers.windows import read_duration

_KEYS = dict.fromkeys(("key", "starts", "ends", "lasts", "lingers"), str)
_MAX_DEPTH = 20


class States:
    """One is read when it is first named, as its conditions may name others."""

    def __init__(self, table: Table, classes: Collection[str], *, is_stored: bool) -> None:
        table.check(dict.fromkeys(table.values, dict))
        self.vocabulary = Vocabulary(classes, table.values, self.named, is_stored=is_stored)
        self._table = table
        self._read: dict[str, PatientState] = {}
        self._open: list[str] = []
        self.all = tuple(map(self.named, table.values))

    def named(self, name: str) -> PatientState:
        if name not in self._read:
            if name in self._open or len(self._open) > _MAX_DEPTH:
                chain = " -> ".join([*self._open, name])
                raise SpecificationError(
                    f"the states rest on each other: {chain}", self._table.at(name)
                )
            self._open.append(name)
            self._read[name] = self._state(name, self._table.table(name))
            self._open.pop()
        return self._read[name]

    def _state(self, name: str, table: Table) -> PatientState:
        check_name(name, "state", table.where)
        table.check(_KEYS)
        values = table.values
        if "starts" not in values:
            raise SpecificationError(
                f"nothing starts the state {name}: add `starts`",
                table.where,
            )
        if "lingers" in values and "ends" not in values:
            raise SpecificationError(
                "lingers counts from `ends`, which is missing; from the start, write lasts",
                table.at("lingers"),
            )
        lasts, lingers = (
            read_duration(values[key], table.at(key)) if key in values else None
            for key in ("lasts", "lingers")
        )
        if lasts == 0:
            raise SpecificationError("a state that lasts no time never holds", table.at("lasts"))
        starts, ends = (self._condition(table, key) for key in ("starts", "ends"))
        return PatientState(
            name, values.get("key"), starts, ends, lasts, lingers or None, table.where
        )

    def _condition(self, table: Table, key: str) -> Formula:
        if key not in table.values:
            return FALSE
        where = table.at(key)
        condition = with_types(
            self.vocabulary.parse("condition", table.values[key], where), {}, where
        )
        if "key" in table.values and is_standing(condition):
            raise SpecificationError(
                f"{key} must name an event, which gives the state its {table.values['key']}", where
            )
        for atom in atoms(condition):
            if isinstance(atom, Activity) and breached_in(atom.name):
                raise SpecificationError(
                    f"only a component can watch {atom.name}, not a state", where
                )
        return happening(condition)
