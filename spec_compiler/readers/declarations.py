"""The `activity`, `bind` and attribute lines that `.decl` and `.ltl` files share."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import Reference, comparisons
from spec_compiler.model.specification import Binding, Constraint, Model
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.terms import inner_name
from spec_compiler.model.values import Kind, as_number, as_text
from spec_compiler.readers.quotes import straightened, stray_quotes
from spec_compiler.readers.text import statements
from spec_compiler.readers.vocabulary import Vocabulary

_ACTIVITY = re.compile(r"activity\s+(.+)", re.IGNORECASE)
_BIND = re.compile(r"bind\s+(.+)", re.IGNORECASE)
_RANGE = re.compile(r"(integer|float)\s+between\s+(\S+)\s+and\s+(\S+)", re.IGNORECASE)
_SEPARATOR = re.compile(r":\s|:(?=(?:integer|float)\s+between\s)", re.IGNORECASE)
_NEVER_IN_A_DECLARATION = re.compile(r'[\[|"]')


@dataclass(slots=True)
class Declarations:
    """Collects what a file declares while it is read."""

    vocabulary: Vocabulary
    activities: dict[str, None] = field(default_factory=dict)
    kinds: dict[str, Kind] = field(default_factory=dict)
    is_generators: bool = False
    """Whether the file has a spelling of MPDeclareLogGenerator's, whose templates differ."""
    _bound: list[tuple[str, str]] = field(default_factory=list)
    _declared_at: dict[str, Location] = field(default_factory=dict)
    _tested: list[Binding] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)

    def rules_in(
        self, data: bytes, where: Location, *, verbatim: bool
    ) -> list[tuple[str, Location]]:
        """Records a file's declarations, and gives its other lines."""
        lines = list(statements(data, where, str if verbatim else straightened))
        self.is_generators = any(_is_remark(line) for line, _ in lines)
        rules = [(line, at) for line, at in lines if not (_is_remark(line) or self._take(line, at))]
        for line, at in rules:
            self.note_quotes(line, at)
        return rules

    def note_quotes(self, line: str, where: Location) -> None:
        for text in stray_quotes(line):
            self.note(text, where)

    def _take(self, line: str, where: Location) -> bool:
        """Records `line` if it is a declaration, and says whether it was."""
        if match := _ACTIVITY.fullmatch(line):
            self.activities[match[1]] = None
        elif match := _BIND.fullmatch(line):
            *activity, attributes = _SEPARATOR.split(match[1])
            if not activity:
                *activity, attributes = match[1].split(":", 1)
            if not activity:
                raise SpecificationError("expected `bind ACTIVITY: ATTRIBUTE, ...`", where)
            self._bound += [(": ".join(activity).strip(), name) for name in _items(attributes)]
        elif len(sides := _SEPARATOR.split(line, maxsplit=1)) == 2:
            if _NEVER_IN_A_DECLARATION.search(sides[0]):
                return False
            kind = _declared_kind(sides[1].strip(), where)
            for name in _items(sides[0]):
                self._declared_at[name] = where
                if self.kinds.setdefault(name, kind) is not kind:
                    raise SpecificationError(
                        f"{name!r} is already declared as {self.kinds[name]}", where
                    )
        else:
            return False
        return True

    def use(self, activity: str, tested: Iterable[Reference], where: Location) -> None:
        """Records that a constraint names `activity`, and tests these values of its events."""
        if self.activities and activity not in self.activities:
            hint = suggestion(activity, self.activities)
            self.note(f"the activity {activity!r} is not declared{hint}", where)
        self.bind(activity, tested, where)

    def bind(self, activity: str, tested: Iterable[Reference], where: Location) -> None:
        for reference in tested:
            if (name := inner_name(reference.attribute)) is None:
                continue
            self._tested.append(
                Binding(activity, name, reference.kind if name == reference.attribute else None)
            )
            if self.kinds and name not in self.kinds:
                hint = suggestion(name, self.kinds)
                self.note(f"the attribute {name!r} is not declared{hint}", where)

    def note(self, text: str, where: Location) -> None:
        self._notes.append(f"{where}: {text}")

    def model(self, constraints: list[Constraint], where: Location) -> Model:
        if not constraints:
            raise SpecificationError("the file holds no constraint", where)
        bound = [Binding(activity, name, self.kinds.get(name)) for activity, name in self._bound]
        bindings = tuple(dict.fromkeys(bound + self._tested))
        # A mistyped line with a colon in it reads as a declaration, and must not pass unseen.
        used = {test.attribute for each in constraints for test in comparisons(each.formula)}
        used.update(binding.attribute for binding in bindings)
        self._notes += [
            f"{at}: {name!r} is declared as an attribute, but is neither bound nor tested"
            for name, at in self._declared_at.items()
            if name not in used
        ]
        return Model(tuple(constraints), bindings, tuple(self.activities), tuple(self._notes))


def _is_remark(line: str) -> bool:
    """As MPDeclareLogGenerator writes them. A line that starts with `and` is a mistake."""
    return line.startswith("/") and not line.startswith("/\\")


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _declared_kind(domain: str, where: Location) -> Kind:
    if re.match(r"\w+\s+between\s", domain) and "," not in domain:
        bounds = _RANGE.fullmatch(domain)
        if not bounds or None in (as_number(bounds[2]), as_number(bounds[3])):
            raise SpecificationError(
                "expected `integer between LOW and HIGH` or `float between LOW and HIGH`", where
            )
        return Kind.INTEGER if bounds[1].lower() == "integer" else Kind.NUMBER
    values = _items(domain)
    if all(isinstance(as_text(value), bool) for value in values):
        return Kind.BOOLEAN
    return Kind.NUMBER if all(as_number(value) is not None for value in values) else Kind.TEXT


def split_at_bars(text: str, *, double_is_or: bool) -> list[str]:
    """The trimmed fields between `|` signs that stand outside quotes and parentheses."""
    fields = [""]
    depth = 0
    for token in re.findall(r'"(?:\\.|[^"\\])*"|\|\|?|.', text):
        depth += (token == "(") - (token == ")")
        if token == "|" or (token == "||" and depth <= 0 and not double_is_or):
            fields += [""] * len(token)
        else:
            fields[-1] += token
    return [each.strip() for each in fields]
