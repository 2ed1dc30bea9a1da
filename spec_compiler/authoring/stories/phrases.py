"""The pieces of a story's lines, read and written. The caller knows the place of an error."""

import re
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction

from spec_compiler.authoring.keys import Keys
from spec_compiler.authoring.stories.model import Act
from spec_compiler.errors import SpecificationError
from spec_compiler.model.pairings import SECOND, SECONDS_IN
from spec_compiler.model.specification import Specification
from spec_compiler.model.spelling import canonical, suggestion
from spec_compiler.model.values import Value, as_number, as_text

ANYTHING_ELSE = "anything else"
NOTHING = "nothing"

_UNITS = SECONDS_IN | {"w": 7 * SECONDS_IN["d"]}
_AMOUNT = re.compile(r"([0-9]{1,12}(?:\.[0-9]{1,6})?)([smhdw])")
_TIME = re.compile(rf"\+?(?:0|(?:{_AMOUNT.pattern})+)")
_LONGEST = 1_000 * 365 * _UNITS["d"] * SECOND
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_WITH_VALUES = re.compile(rf"(?P<name>{_QUOTED.pattern}|[^(]*?)\s*\((?P<values>.*)\)")
_NEEDS_QUOTES = re.compile(rf'[,()"=]|\s[+#]|\sor\s|^\s|\s$|^(?:|{NOTHING}|{ANYTHING_ELSE})$')
_ALIKE = 0.85


def pieces(text: str, separator: str) -> list[str]:
    """Split where the pattern `separator` stands outside quotes and brackets."""
    found, depth = [""], 0
    for token in re.findall(rf'"[^"]*"|{separator}|.', text):
        depth += (token in "([") - (token in ")]")
        if depth <= 0 and re.fullmatch(separator, token):
            found.append("")
        else:
            found[-1] += token
    return [each.strip() for each in found]


def read_time(text: str, previous: int) -> int:
    if not _TIME.fullmatch(text):
        raise SpecificationError(
            f"expected a time such as 0h, 90m, 1d12h or +30m, in s, m, h, d or w and without "
            f"spaces, but found `{text[:40]}`"
        )
    seconds = sum(Fraction(number) * _UNITS[unit] for number, unit in _AMOUNT.findall(text))
    time = int(seconds * SECOND) + (previous if text.startswith("+") else 0)
    if time > _LONGEST:
        raise SpecificationError(f"{text} is more than 1,000 years into the story")
    return time


def written_time(time: int) -> str:
    """In whole seconds, and in days only from the fourth on, as deadlines are usually said."""
    seconds, text = time // SECOND, ""
    for unit in "dhms" if seconds > 3 * _UNITS["d"] else "hms":
        amount, seconds = divmod(seconds, _UNITS[unit])
        text += f"{amount}{unit}" if amount else ""
    return text or "0h"


def read_cost(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,30}", text):
        raise SpecificationError(f"expected a cost as a whole number, but found `{text[:40]}`")
    return int(text)


def written_act(act: Act) -> str:
    name = ANYTHING_ELSE if act.activity is None else _written_name(act.activity)
    values = [f"{_written_name(key)} = {_written_value(each)}" for key, each in act.values.items()]
    return f"{name} ({', '.join(values)})" if values else name


def written_components(names: Iterable[str]) -> str:
    return " + ".join(map(_written_name, sorted(names)))


def _written_name(name: str) -> str:
    return _quoted(name) if _NEEDS_QUOTES.search(name) else name


def _written_value(value: Value) -> str:
    if not isinstance(value, str):
        return str(value).lower()
    return _written_name(value) if as_number(value) is None else _quoted(value)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _unquoted(text: str) -> str:
    match = _QUOTED.fullmatch(text)
    return match[1].replace('""', '"') if match else text


class Vocabulary:
    """A specification's names. Any other is refused, as a misspelt one would test nothing."""

    def __init__(self, specification: Specification) -> None:
        self._components = {each.name: each.name for each in specification.components}
        activities = {name: name for name in specification.activities()}
        self._activities = {
            canonical(name): canonical(meant)
            for name, meant in (activities | dict(specification.activity_aliases)).items()
        }
        attributes = {name: name for name in specification.attributes()}
        self._attributes = attributes | dict(specification.attribute_aliases)
        self._texts, self._keys = specification.texts(), Keys(specification)
        self._continuous = specification.continuous

    def require_continuous(self, what: str) -> None:
        if not self._continuous:
            raise SpecificationError(f'{what} needs mode = "continuous" at the top of the manifest')

    def is_activity(self, text: str) -> bool:
        return canonical(text) in self._activities

    def act(self, text: str) -> Act:
        match = None if self.is_activity(text) else _WITH_VALUES.fullmatch(text)
        name, values = (match["name"], self._values(match["values"])) if match else (text, {})
        if name.lower() == ANYTHING_ELSE:
            return Act(None, values)
        if "=" in name and not self.is_activity(_unquoted(name)):
            raise SpecificationError("values go in parentheses, as in `Potassium (level = 6.1)`")
        otherwise = f"; for one that does not matter, write `{ANYTHING_ELSE}`"
        return Act(
            _known("activity", canonical(_unquoted(name)), self._activities, otherwise), values
        )

    def components(self, text: str) -> frozenset[str]:
        names = [text] if text in self._components else map(_unquoted, pieces(text, r"\+"))
        otherwise = "; join the components of one alert with +, and give each alert a line"
        return frozenset(_known("component", name, self._components, otherwise) for name in names)

    def _values(self, text: str) -> dict[str, Value]:
        values: dict[str, Value] = {}
        for piece in pieces(text, ","):
            sides = pieces(piece, "==?")
            if len(sides) != 2 or not all(sides):
                raise SpecificationError(
                    f"expected `NAME = VALUE`, but found `{piece[:40]}`; write numbers as 1000 or "
                    "6.5, and put a name that has a comma or parentheses in quotes"
                )
            name = _known("attribute", _unquoted(sides[0]), self._attributes, "; leave it out")
            if name in values:
                raise SpecificationError(f"{name!r} is given twice")
            values[name] = self._value(name, sides[1])
        return values

    def _value(self, attribute: str, text: str) -> Value:
        constants = self._texts.get(attribute, ())
        if attribute not in self._keys.attributes or text in constants or text[0] in "\"'":
            return _value(text, constants)
        if self._keys.is_known(attribute, text):
            return text
        if meant := self._keys.near(attribute, text):
            raise SpecificationError(
                f"no class or rule has {text!r}; did you mean {meant!r}? If not, put it in quotes"
            )
        return _value(text, constants)


def _known(kind: str, name: str, known: Mapping[str, str], otherwise: str) -> str:
    if name not in known:
        hint = suggestion(name, known) or otherwise
        raise SpecificationError(f"the specification has no {kind} {name[:80]!r}{hint}")
    return known[name]


def _value(text: str, constants: Collection[str]) -> Value:
    """`constants` are the texts that the rules compare this attribute with."""
    if _QUOTED.fullmatch(text) or text in constants:
        return _unquoted(text)
    if text[0] in "\"'":
        raise SpecificationError(f"write {text[:40]} in double quotes, or in none")
    if isinstance(truth := as_text(text), bool):
        return truth
    if (number := as_number(text)) is not None:
        return text if constants else number
    if hint := suggestion(text, constants, _ALIKE):
        raise SpecificationError(f"no rule has the value {text!r}{hint} If not, put it in quotes")
    return text
