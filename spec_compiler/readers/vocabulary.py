"""Reads the terms that speak of classes, states and past values, in any of the four languages.

Each term is lifted out of the text, and a plain name takes its place while the rest is parsed. So
the grammars need not know of them, and a term means the same in all.
"""

import json
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import get_args

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import (
    Activity,
    Atom,
    Comparison,
    Formula,
    Reference,
    Verdict,
    rewrite,
)
from spec_compiler.model.relations import redirected
from spec_compiler.model.spelling import canonical, suggestion
from spec_compiler.model.terms import (
    Count,
    Derived,
    Function,
    Holds,
    PatientState,
    Series,
    as_key,
    is_true,
    member,
    series,
)
from spec_compiler.readers import slips
from spec_compiler.readers.expressions import Language, parse
from spec_compiler.readers.windows import read_duration

_FUNCTIONS: tuple[Function, ...] = get_args(Function)
_OPERATORS = {"F", "G", "X", "WX", "U", "W", "R", "breached", *Verdict}
_KEYWORDS = {"and", "or", "not", "in", "is", "true", "false", "same", "different"}

_TEXT = r'"(?:\\.|[^"\\])*"'
_NAME = r"[^\W\d](?:[\w:.]|-(?=\w))*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ARGUMENTS = rf'\s*\((?P<arguments>(?:{_TEXT}|[^()"]|\((?:{_TEXT}|[^()"])*+\))*+)\)'
_CALL = re.compile(rf"{_TEXT}|(?P<name>{_NAME})(?:{_ARGUMENTS})?")
_MEASURE = re.compile(rf"{_TEXT}|(?P<name>{'|'.join(_FUNCTIONS)}){_ARGUMENTS}|{_NAME}")
_MEMBER = re.compile(
    rf"(?P<attribute>{_TEXT}|{_NAME}'?)(?:\s+(?P<not>(?i:not)\s+)?(?i:in)\s+(?P<group>{_NAME}))?"
)
_OPERAND = rf'-?\s*(?:{_TEXT}|{_NUMBER}|(?>{_NAME})\'?|\((?:{_TEXT}|[^()<>=!&|,"])*+\))'
_SUM = rf"{_OPERAND}(?:\s*[-+*/]\s*{_OPERAND})*+"
_COMPARISON = re.compile(
    rf"(?P<left>{_SUM})(?:\s*(?P<sign><=|>=|==|!=|<(?!->|>)|>|=)\s*(?P<right>{_SUM}))?"
)
_ARGUMENT = re.compile(rf'\s*({_TEXT}|[^,"]*?)\s*(?:,|$)')
_STAND_IN = re.compile(r"_\u03c4(\d+)_")
_CONDITION = re.compile(
    r"[&|!<>=*^\[\\\u2260\u2264\u2265]|\s[-+/]\s|^\(|\w\(|^not\s|\s(?:and|or|in|is)\s", re.I
)
"""What gives away a condition or a formula. `PT/INR`, `K+` and `Check in` are names."""
_ARITHMETIC = re.compile(r"[+/]\s*[\w(.]|^-|\s-|-\s")

_EXAMPLES = {
    "count": "count(Fall, 30d) or count(on(nsaid))",
    "sum": "sum(Paracetamol, dose, 24h)",
}


def check_name(name: str, what: str, where: Location) -> None:
    if not re.fullmatch(_NAME, name):
        plain = re.sub(r"\W+", "_", name).strip("_").lstrip("0123456789") or what
        raise SpecificationError(f"the name of a {what} must be one word, such as {plain}", where)
    if name in (*_FUNCTIONS, *_OPERATORS) or name.lower() in _KEYWORDS:
        raise SpecificationError(f"{name} is a word of the language; rename the {what}", where)


class Vocabulary:
    """`state` gives the definition of one of `states`."""

    def __init__(
        self,
        classes: Collection[str] = (),
        states: Collection[str] = (),
        state: Callable[[str], PatientState] | None = None,
        *,
        is_stored: bool = False,
    ) -> None:
        """Without `state`, the specification is in trace mode. For `is_stored`, see `Sources`."""
        self._is_stored = is_stored
        self.classes, self.states, self._state = classes, states, state
        self.spellings: dict[str, str] = {}
        """Of the keys that have been named."""

    def parse(self, language: Language, text: str, where: Location) -> Formula:
        if self._state is None:
            return self._without_terms(language, text, where)
        for call in () if self._is_stored else _MEASURE.finditer(text):
            if call["name"]:
                _check_names(call["name"], call["arguments"].strip(), where)
        try:
            return _Lifting(self, where).parse(language, text)
        except SpecificationError as error:
            hint = slips.with_terms(language, text, self.states, self.classes)
            if not hint or error.where != where:  # or the fault is in a state that it names
                raise
            cause = f"cannot read the {language} `{text.strip()[:200]}`{hint}"
            raise SpecificationError(cause, where) from None

    def holds(self, name: str, arguments: list[str], where: Location) -> Derived:
        assert self._state is not None, "only continuous mode has states"
        state = self._state(name)
        if arguments and state.key is None:
            raise SpecificationError(f"the state {name} has no key, so write {name}()", where)
        if len(arguments) > 1:
            raise SpecificationError(
                f"{name}(...) takes one key or class; for two, write {name}(a) || {name}(b)",
                where,
            )
        if not arguments:
            return Derived(f"{name}()", Holds(state))
        if not arguments[0].startswith('"'):
            self.check_class(arguments[0], f'for one key, write {name}("{arguments[0]}")', where)
            return Derived(f"{name}({arguments[0]})", Holds(state, group=arguments[0]))
        written = canonical(_unquoted(arguments[0], where))
        if (key := as_key(written)) is None:
            raise SpecificationError(f"for any key, write {name}()", where)
        if key != written:
            self.spellings.setdefault(key, written)
        return Derived(f"{name}({json.dumps(key, ensure_ascii=False)})", Holds(state, key=key))

    def check_class(self, name: str, otherwise: str, where: Location) -> None:
        if name not in self.classes:
            hint = suggestion(name, self.classes) or f"; list it under [classes], or {otherwise}"
            raise SpecificationError(f"there is no class named {name!r}{hint}", where)

    def _without_terms(self, language: Language, text: str, where: Location) -> Formula:
        try:
            return parse(language, text, where)
        except SpecificationError:
            calls = [each for each in _CALL.finditer(text) if each["arguments"] is not None]
            used = [
                each[0] for each in calls if each["name"] in _FUNCTIONS or not each["arguments"]
            ]
            used += [each[0] for each in _MEMBER.finditer(text) if each["group"]]
            if used:
                raise SpecificationError(
                    f'`{used[0][:80]}` needs mode = "continuous" at the top of the manifest', where
                ) from None
            raise


class _Lifting:
    """One text."""

    def __init__(self, vocabulary: Vocabulary, where: Location) -> None:
        self._vocabulary, self._where = vocabulary, where
        self._lifted: list[tuple[str, Formula | str]] = []
        """What stood in the text, and the test or the name that it is."""

    def parse(self, language: Language, text: str) -> Formula:
        plain = _MEMBER.sub(self._member, self._without_calls(text))
        if any(isinstance(meaning, str) for _, meaning in self._lifted):
            plain = _COMPARISON.sub(self._comparison, plain)
        return self._parsed(language, plain)

    def _parsed(self, language: Language, text: str) -> Formula:
        try:
            formula = parse(language, text, self._where)
        except SpecificationError as error:
            cause = self._as_written(error.cause)
            cause = cause if cause == error.cause else re.sub(r" at character \d+", "", cause)
            raise SpecificationError(cause, self._where) from None
        return (
            redirected(rewrite(formula, self._test), self._reference) if self._lifted else formula
        )

    def _as_written(self, text: str) -> str:
        found = re.compile(rf" ?{_STAND_IN.pattern}(?: == true)? ?")
        return found.sub(lambda match: self._lifted[int(match[1])][0], text)

    def _lift(self, written: str, meaning: Formula | str) -> str:
        self._lifted.append((self._as_written(written), meaning))
        name = f"_\u03c4{len(self._lifted) - 1}_"
        return f" {name} " if isinstance(meaning, str) else f" {name} == true "

    def _meaning(self, name: str) -> Formula | str | None:
        match = _STAND_IN.fullmatch(name.strip())
        return (
            self._lifted[int(match[1])][1] if match and int(match[1]) < len(self._lifted) else None
        )

    def _test(self, atom: Atom) -> Formula:
        if isinstance(atom, Activity) and (name := self._meaning(atom.name)) is not None:
            raise SpecificationError(
                f"compare {name} with something, as in {name} > 0", self._where
            )
        meaning = self._meaning(atom.attribute) if isinstance(atom, Comparison) else None
        return atom if meaning is None or isinstance(meaning, str) else meaning

    def _reference(self, reference: Reference) -> Reference:
        name = self._meaning(reference.attribute)
        return replace(reference, attribute=name) if isinstance(name, str) else reference

    def _without_calls(self, text: str) -> str:
        pieces, position, vocabulary = [], 0, self._vocabulary
        while match := _CALL.search(text, position):
            name, end = match["name"], match.end()
            pieces.append(text[position : match.start()])
            if match["arguments"] is None:
                pieces.append(match[0])
            elif name in _OPERATORS or name.lower() in _KEYWORDS:
                pieces.append(name)
                end = match.end("name")
            elif name in vocabulary.states:
                holds = vocabulary.holds(name, self._arguments(match["arguments"]), self._where)
                pieces.append(self._lift(match[0], is_true(holds)))
            else:
                pieces.append(self._lift(match[0], self._measure(name, match["arguments"])))
            position = end
        return "".join([*pieces, text[position:]])

    def _measure(self, name: str, written: str) -> Derived:
        vocabulary, where = self._vocabulary, self._where
        function = next((each for each in _FUNCTIONS if each == name), None)
        inner = _CALL.fullmatch(written.strip())
        if function == "count" and inner and inner["arguments"] is not None:
            name, function = inner["name"], None
            if name in vocabulary.states:
                holds = vocabulary.holds(name, self._arguments(inner["arguments"]), where)
                assert isinstance(holds.term, Holds)
                return Derived(f"count({holds})", Count(holds.term))
        if function is None:
            hint = suggestion(name, [*vocabulary.states, *_FUNCTIONS]) or (
                f"; declare it as [states.{name}], or use one of {', '.join(_FUNCTIONS)}"
            )
            raise SpecificationError(f"there is no state named {name!r}{hint}", where)
        arguments, count = self._arguments(written), 1 if function == "count" else 2
        names = [canonical(_unquoted(each, where)) for each in arguments[:count]]
        is_duration = [bool(re.match(r"[\d.]+\s*[a-z]+$", each)) for each in arguments[1:count]]
        if not count <= len(arguments) <= count + 1 or not all(names) or any(is_duration):
            example = _EXAMPLES.get(function, f"{function}(Creatinine, value, 7d)")
            raise SpecificationError(
                f"cannot read {function}({written[:80]}): write it as {example}, where the age "
                "can be left out",
                where,
            )
        age = read_duration(arguments[count], where) if arguments[count:] else None
        return series(Series(function, names[0], names[1] if names[1:] else None, age))

    def _arguments(self, written: str) -> list[str]:
        found, position = [], 0
        while written[position:].strip():
            if not (match := _ARGUMENT.match(written, position)):
                raise SpecificationError(
                    f"put a comma between the parts of ({written[:80]})", self._where
                )
            found.append(match[1])
            position = match.end()
        return found

    def _member(self, match: re.Match[str]) -> str:
        if match["group"] is None:
            return match[0]
        attribute, group = _unquoted(match["attribute"], self._where), match["group"]
        if self._meaning(attribute) is not None:
            raise SpecificationError(
                f"`in {group}` tests an event's attribute; for the past, use a state",
                self._where,
            )
        self._vocabulary.check_class(group, f'write {attribute} == "{group}"', self._where)
        test = is_true(member(attribute, group))
        assert isinstance(test, Comparison)
        return self._lift(match[0], replace(test, constant=not match["not"]))

    def _comparison(self, match: re.Match[str]) -> str:
        """One that has a term in it is read as a net's guard would be, which has arithmetic."""
        meanings = [self._meaning(each[0]) for each in _STAND_IN.finditer(match[0])]
        terms = [each for each in meanings if isinstance(each, Derived)]
        if match["sign"] is None or not terms:
            return match[0]
        sides = [match["left"].strip(), match["right"].strip()]
        is_equation = match["sign"] in ("=", "==", "!=") and self._meaning(sides[0]) is not None
        own = terms[0].term.attribute if isinstance(terms[0].term, Series) else None
        is_word = re.fullmatch(r"[^\W\d_][\w-]*", sides[1]) and sides[1].lower() not in _KEYWORDS
        if is_equation and is_word and sides[1] != own:
            raise SpecificationError(f'text needs quotes: {terms[0]} == "{sides[1]}"', self._where)

        def named(token: re.Match[str]) -> str:
            word = token["name"]
            if word is None or _STAND_IN.fullmatch(word) or word.lower() in _KEYWORDS:
                return token[0]
            is_constant = is_equation and word == sides[1] and word.startswith('"')
            return word if is_constant else self._lift(word, _unquoted(word, self._where))

        text = re.sub(rf"{_NUMBER}|(?P<name>{_TEXT}|{_NAME}'?)", named, match[0])
        return self._lift(match[0], self._parsed("guard", text))


def _check_names(function: str, written: str, where: Location) -> None:
    """Refuses a condition or arithmetic where an activity or an attribute should be named.

    It would be taken for a name that no event has, and the rule would never fire.
    """
    if function == "count" and _CALL.fullmatch(written):  # such as count(on(nsaid))
        return
    activity, *others = [each.strip() for each in re.sub(_TEXT, "_", written).split(",")]
    attribute = others.pop(0) if others and function != "count" else ""
    filters = [each for each in others if re.match(r"[^\W\d]", each)]
    if any(map(_CONDITION.search, [activity, attribute, *filters])) or _ARITHMETIC.search(
        attribute
    ):
        example = "count(OpioidDose, 24h)" if function == "count" else f"{function}(OpioidDose, mg)"
        raise SpecificationError(
            f"cannot read {function}({written[:80]}): {function}() takes no condition or "
            "arithmetic yet, only names. Give the events that should count an activity of their "
            f"own, and a computed value an attribute, in the log or its mapping, as in {example}. "
            "A name that has such signs or words goes in double quotes",
            where,
        )


def _unquoted(text: str, where: Location) -> str:
    if not text.startswith('"'):
        return text
    try:
        plain: str = json.loads(text, strict=False)
        plain.encode()
    except ValueError:
        raise SpecificationError(f"{text[:80]} has a bad backslash escape", where) from None
    return plain


TRACE_MODE = Vocabulary()
