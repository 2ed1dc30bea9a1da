"""Parses conditions, formulas, guards and Declare conditions (see `expressions.lark`)."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Literal

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model import formulas
from spec_compiler.model.formulas import Atom, Comparison, Formula, Verdict
from spec_compiler.model.values import Kind, Value, as_number, kind_of, read_as

Language = Literal["condition", "formula", "guard", "declare"]

MAX_DEPTH = 100

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_ARITHMETIC = re.compile(r"[\w')] ?[-+*/] ?[\w(]")
_NOUNS = {"declare": "condition"}


def parse(language: Language, text: str, where: Location) -> Formula:
    """Every comparison in the result has the type of its constant: see `with_kind`."""
    try:
        formula: Formula = _parser(language).parse(text)  # type: ignore[assignment]
        _check_depth(formula)
    except UnexpectedInput as error:
        problem = _unexpected(error, text)
        if language in ("guard", "declare") and _ARITHMETIC.search(re.sub(r'"[^"]*"', "", text)):
            problem = "arithmetic is not supported; compare each value with a constant"
    except SpecificationError as error:
        problem = error.cause
    else:
        return formula
    shown = text.strip() if len(text) <= 200 else f"{text[:200]}..."
    raise SpecificationError(
        f"cannot read the {_NOUNS.get(language, language)} `{shown}`: {problem}", where
    )


def with_kind(test: Comparison, kinds: Mapping[str, Kind], where: Location) -> Comparison:
    """`test` on an attribute of its declared type, if it has one."""
    kind = kinds.get(test.attribute, test.kind)
    written = str(test.constant) if isinstance(test.constant, Bare) else test.constant
    # An integer may be compared with 4.5.
    constant = read_as(Kind.NUMBER if kind.numeric else kind, written)
    if constant is None:
        raise SpecificationError(
            f"{test.attribute!r} is declared as {kind}, but is compared with {written!r}", where
        )
    if test.operator in _MIRRORED and not kind.numeric:
        raise SpecificationError(
            f"`{test.operator}` needs numbers, but {test.attribute!r} is compared as {kind}", where
        )
    return replace(test, constant=constant, kind=kind)


def parse_typed(
    language: Language, text: str, where: Location, kinds: Mapping[str, Kind] | None = None
) -> Formula:
    """Parses, and applies `with_kind` to every comparison."""

    def typed(atom: Atom) -> Formula:
        return with_kind(atom, kinds or {}, where) if isinstance(atom, Comparison) else atom

    return formulas.rewrite(parse(language, text, where), typed)


class Bare(str):
    """An unquoted phrase. It is text or a number, as the attribute's declaration decides."""


def _compare(attribute: str, operator: str, constant: Value) -> Formula:
    kind = kind_of(constant)
    if isinstance(constant, Bare):
        kind = next(
            k for k in (Kind.NUMBER, Kind.BOOLEAN, kind) if read_as(k, constant) is not None
        )
    return Comparison(str(attribute), "==" if operator == "=" else str(operator), constant, kind)


@v_args(inline=True)
class _Builder(Transformer[Token, Formula]):
    """One method for each rule of the grammar."""

    disjunction = staticmethod(formulas.any_of)
    conjunction = staticmethod(formulas.all_of)
    negation = staticmethod(formulas.negation)
    implies = staticmethod(formulas.implies)
    release = staticmethod(formulas.release)
    weak_next = staticmethod(formulas.weak_next)
    eventually = staticmethod(formulas.eventually)
    always = staticmethod(formulas.always)
    comparison = staticmethod(_compare)

    def iff(self, left: Formula, right: Formula) -> Formula:
        return formulas.Iff((left, right))

    def until(self, left: Formula, right: Formula) -> Formula:
        return formulas.Until((left, right))

    def weak_until(self, left: Formula, right: Formula) -> Formula:
        return formulas.Until((left, right), weak=True)

    def next(self, operand: Formula) -> Formula:
        return formulas.Next((operand,))

    def verdict(self, token: Token) -> Verdict:
        return Verdict(token)

    def has_verdict(self, verdict: Verdict, component: str) -> Formula:
        return formulas.HasVerdict(component, verdict)

    def activity(self, name: str) -> Formula:
        return formulas.Activity(name)

    def truth(self, value: bool) -> Formula:
        return formulas.TRUE if value else formulas.FALSE

    def flag(self, variable: str) -> Formula:
        return _compare(variable, "==", True)

    def equal(self, attribute: str, constant: Value) -> Formula:
        return _compare(attribute, "==", constant)

    def unequal(self, attribute: str, constant: Value) -> Formula:
        return _compare(attribute, "!=", constant)

    def mirrored(self, number: Token, operator: Token, variable: str) -> Formula:
        return _compare(variable, _MIRRORED.get(operator, operator), self.number(number))

    def mirrored_text(self, text: Token, operator: Token, variable: str) -> Formula:
        return _compare(variable, operator, self.string(text))

    def related(self, left: str, _operator: Token, right: str) -> Formula:
        raise SpecificationError(
            f"comparing two variables ({left} and {right}) is not supported; text needs quotes"
        )

    def among(self, attribute: str, constants: tuple[Value, ...]) -> Formula:
        return formulas.any_of(*(_compare(attribute, "==", each) for each in constants))

    def not_among(self, attribute: str, constants: tuple[Value, ...]) -> Formula:
        return formulas.all_of(*(_compare(attribute, "!=", each) for each in constants))

    def list(self, *constants: Value) -> tuple[Value, ...]:
        return constants

    def word(self, token: Token) -> str:
        return str(token)

    def bare(self, *words: Token) -> str:
        return Bare(" ".join(words))

    def string(self, token: Token) -> str:
        try:
            text: str = json.loads(token, strict=False)
            text.encode()
        except ValueError:
            raise SpecificationError(f"{token} has a bad backslash escape") from None
        return text

    def number(self, token: Token) -> Value:
        number = as_number(str(token))
        if number is None:
            raise SpecificationError(f"the number {token} is too large")
        return number

    def true(self) -> bool:
        return True

    def false(self) -> bool:
        return False


@cache
def _parser(language: Language) -> Lark:
    grammar = files(__package__).joinpath("expressions.lark").read_text(encoding="utf-8")
    return Lark(grammar, start=language, parser="lalr", transformer=_Builder())


def _unexpected(error: UnexpectedInput, text: str) -> str:
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return "it ends too early"
    position = error.pos_in_stream or 0
    return f"unexpected {text[position:].split()[0][:30]!r} at character {position + 1}"


def _check_depth(formula: Formula) -> None:
    level = [formula]
    for _ in range(MAX_DEPTH):
        level = [part for each in level if not isinstance(each, Atom) for part in each.operands]
        if not level:
            return
    raise SpecificationError(f"it nests more than {MAX_DEPTH} operators deep")
