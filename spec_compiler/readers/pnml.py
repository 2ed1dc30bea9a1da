"""Reads data Petri nets in PNML, as ProM, pm4py and WoPeD write it."""

import json
import re
from collections import Counter

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import TRUE
from spec_compiler.model.nets import Marking, Net, Transition
from spec_compiler.model.specification import Binding, Model
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.terms import Derived
from spec_compiler.model.values import Kind, Value, as_text, read_as
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.guards import resolve_guards
from spec_compiler.readers.pnml_pages import content, flat_net, tool_data
from spec_compiler.readers.xml import Element

_KINDS = {
    **dict.fromkeys(("boolean", "bool"), Kind.BOOLEAN),
    **dict.fromkeys(("integer", "int", "long", "short"), Kind.INTEGER),
    **dict.fromkeys(("double", "float", "real"), Kind.NUMBER),
    # Dates are ISO 8601 text in events, and so cannot be put in order.
    **dict.fromkeys(("string", "str", "date"), Kind.TEXT),
}

# What miners and editors call silent transitions. `Tau protein` and `Skip a dose` are care.
_LIKE_SILENT = re.compile(
    r"""[\W_]{0,3} (?: (?:invisible|inv_) .*
                 | (?:tau|\u03c4) [\W_]? (?:from\ tree|split|join|start|end|skip|loop)?
                 | silent (?:[\W_]? (?:transition|step))? | skip | init_loop | hid(?:den)?
                 | epsilon | \u03b5 | \u03bb ) [\W\d_]*""",
    re.VERBOSE | re.IGNORECASE,
)


def read_pnml(data: bytes, where: Location, dialect: Dialect) -> Model:
    return _NetReader(flat_net(data, where), where, dialect).model()


class _NetReader:
    def __init__(self, net: Element, where: Location, dialect: Dialect) -> None:
        self._dialect = dialect
        self._where = where
        self._notes: list[str] = []
        self._root = net
        self._places = self._root.all("place")
        ids: set[str] = set()
        for node in self._places + self._root.all("transition"):
            if (node_id := self._attribute(node, "id")) in ids:
                raise self._error(node, f"the id {node_id!r} is used twice")
            ids.add(node_id)
        self._index = {place.attributes["id"]: i for i, place in enumerate(self._places)}

    def model(self) -> Model:
        kinds, initial_values = self._variables()
        transitions, notes = resolve_guards(
            self._transitions(kinds), kinds, self._dialect.primed, self._where
        )
        initial = self._marking("initialMarking")
        if not any(initial):
            raise self._error(self._root, "no place has an <initialMarking>")
        names = tuple(self._label(place) or place.attributes["id"] for place in self._places)
        finals = (
            self._given_marking(names)
            or self._final_markings()
            or self._sink_marking(names, transitions)
        )
        net = Net(names, transitions, initial, finals, kinds, initial_values, self._where)
        bindings = tuple(
            Binding(transition.activity, variable, kinds.get(variable))
            for transition in transitions
            if transition.activity is not None
            for variable in sorted(transition.writes)
            if not isinstance(variable, Derived)
        )
        activities = tuple(each.activity for each in transitions if each.activity is not None)
        self._note_unmarked(activities)
        return Model((net,), bindings, activities, (*self._notes, *notes))

    def _note_unmarked(self, activities: tuple[str, ...]) -> None:
        if labels := [each for each in dict.fromkeys(activities) if _LIKE_SILENT.fullmatch(each)]:
            self._notes.append(
                f"{self._where}: transitions that look silent are not marked so, and are read as "
                "activities that a case must have; if they are silent, give the net a manifest "
                f"with silent = {json.dumps(labels, ensure_ascii=False)}"
            )

    def _variables(self) -> tuple[dict[str, Kind], dict[str, Value]]:
        kinds: dict[str, Kind] = {}
        initial_values: dict[str, Value] = {}
        for variable in self._root.all("variable"):
            name, type_name = self._label(variable), self._attribute(variable, "type")
            if not name or name in kinds:
                raise self._error(variable, "each variable needs a <name> of its own")
            kind = _KINDS.get(type_name.rpartition(".")[2].lower())
            if kind is None:
                hint = suggestion(type_name, ["String", "Boolean", "Integer", "Double"])
                raise self._error(variable, f"the type {type_name!r} is not supported{hint}")
            kinds[name] = kind
            written = variable.attributes.get("initialValue", self._text(variable, "initialValue"))
            if written:
                if (value := read_as(kind, written)) is None:
                    raise self._error(variable, f"the initial value {written!r} is no {kind}")
                initial_values[name] = value
        return kinds, initial_values

    def _transitions(self, kinds: dict[str, Kind]) -> list[Transition]:
        elements = {each.attributes["id"]: each for each in self._root.all("transition")}
        consumes: dict[str, Counter[int]] = {name: Counter() for name in elements}
        produces: dict[str, Counter[int]] = {name: Counter() for name in elements}
        for arc in self._root.all("arc"):
            source, target = self._attribute(arc, "source"), self._attribute(arc, "target")
            if source in self._index and target in elements:
                consumes[target][self._index[source]] += self._weight(arc)
            elif source in elements and target in self._index:
                produces[source][self._index[target]] += self._weight(arc)
            else:
                raise self._error(
                    arc, f"the arc from {source!r} to {target!r} must join a place and a transition"
                )
        known = {*elements, *map(self._label, elements.values())}
        for name, where in self._dialect.silent.items():
            if name not in known:
                hint = suggestion(name, known)
                raise SpecificationError(f"the net has no transition {name!r}{hint}", where)
        return [
            self._transition(element, consumes[name], produces[name], kinds)
            for name, element in elements.items()
        ]

    def _transition(
        self, element: Element, taken: Counter[int], given: Counter[int], kinds: dict[str, Kind]
    ) -> Transition:
        where = self._where.at(element.line)
        tools = element.all("toolspecific")
        invisible = as_text(element.attributes.get("invisible", "false"))
        if not isinstance(invisible, bool):
            raise self._error(element, f"invisible must be true or false, not {invisible!r}")
        label = self._label(element)
        silent = (
            invisible
            or "$invisible$" in (label, *(tool.attributes.get("activity") for tool in tools))
            or any(
                each.attributes.get("key") == "invisible" and as_text(content(each)) is True
                for each in tool_data(element, "property")
            )
            or not self._dialect.silent.keys().isdisjoint((label, element.attributes["id"]))
            # WoPeD saves one task that joins and splits as two transitions around a place.
            or any(_operators(element) & _operators(self._places[place]) for place in taken)
        )
        for use in element.all("readVariable") + element.all("writeVariable"):
            if kinds and (name := content(use)) not in kinds:
                hint = suggestion(name, kinds)
                raise self._error(use, f"the variable {name!r} is not declared{hint}")
        guard = element.attributes.get("guard", "").strip()
        return Transition(
            name=label or element.attributes["id"],
            activity=None if silent or not label else label,
            consumes=tuple(taken.items()),
            produces=tuple(given.items()),
            guard=self._dialect.vocabulary.parse("guard", guard, where) if guard else TRUE,
            writes=frozenset(map(content, element.all("writeVariable"))),
            where=where,
            guard_text=guard,
        )

    def _weight(self, arc: Element) -> int:
        types = [each.attributes.get("value") or content(each) for each in arc.all("type")]
        for arc_type in filter(
            None, (self._text(arc, "arctype"), arc.attributes.get("type"), *types)
        ):
            if arc_type.lower() != "normal":
                raise self._error(arc, f"{arc_type} arcs are not supported")
        if inscription := self._text(arc, "inscription"):
            return self._count(arc, inscription, least=1)
        # ProM keeps the weight in the arc's name.
        name = self._label(arc)
        return self._count(arc, name, least=1) if name.isdecimal() else 1

    def _marking(self, tag: str) -> Marking:
        return tuple(sum(map(self._tokens, place.all(tag))) for place in self._places)

    def _given_marking(self, names: tuple[str, ...]) -> frozenset[Marking]:
        tokens = [0] * len(names)
        for name, where in self._dialect.final_marking:
            if name not in self._index and names.count(name) != 1:
                hint = suggestion(name, self._index)
                raise SpecificationError(f"no single place is called {name!r}{hint}", where)
            tokens[self._index[name] if name in self._index else names.index(name)] += 1
        return frozenset([tuple(tokens)] if any(tokens) else [])

    def _final_markings(self) -> frozenset[Marking]:
        markings = [self._marking("finalMarking")]
        for element in self._root.all("marking"):
            tokens = [0] * len(self._places)
            for place in element.children:
                if (place_id := self._attribute(place, "idref")) not in self._index:
                    raise self._error(place, f"the final marking names no place: {place_id!r}")
                tokens[self._index[place_id]] = self._tokens(place)
            markings.append(tuple(tokens))
        # ProM writes an all-zero marking when it has none.
        return frozenset(filter(any, markings))

    def _sink_marking(
        self, names: tuple[str, ...], transitions: tuple[Transition, ...]
    ) -> frozenset[Marking]:
        drained = {place for transition in transitions for place, _ in transition.consumes}
        filled = {place for transition in transitions for place, _ in transition.produces}
        sinks = [place for place in range(len(names)) if place in filled and place not in drained]
        if len(sinks) != 1:
            raise self._error(
                self._root,
                f"the net has no final marking, and {len(sinks)} places without an outgoing arc; "
                'add a <finalMarking>, or final_marking = ["PLACE"] to a manifest',
            )
        self._notes.append(
            f"{self._where}: the net has no final marking, so it is taken to end "
            f"with one token on {names[sinks[0]]!r}"
        )
        return frozenset({tuple(int(place in sinks) for place in range(len(names)))})

    def _tokens(self, element: Element) -> int:
        return self._count(element, element.attributes.get("tokens", content(element)), least=0)

    def _count(self, element: Element, text: str, least: int) -> int:
        count = read_as(Kind.INTEGER, text.removeprefix("Default,"))  # PIPE names a token class
        if not isinstance(count, int) or count < least:
            raise self._error(element, f"expected a whole number from {least} up, not {text!r}")
        return count

    def _label(self, element: Element) -> str:
        return self._text(element, "name")

    def _text(self, element: Element, tag: str) -> str:
        found = element.all(tag)
        if len(found) > 1:
            raise self._error(found[1], f"<{element.tag}> has more than one <{tag}>")
        return content(found[0]) if found else ""

    def _attribute(self, element: Element, name: str) -> str:
        if name not in element.attributes:
            raise self._error(element, f"<{element.tag}> needs the attribute {name!r}")
        return element.attributes[name]

    def _error(self, element: Element, cause: str) -> SpecificationError:
        return SpecificationError(cause, self._where.at(element.line))


def _operators(element: Element) -> set[str | None]:
    return {operator.attributes.get("id") for operator in tool_data(element, "operator")}
