"""Parses conditions, formulas, guards and Declare conditions (see `expressions.lark`)."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache
from importlib.resources import files
from typing import Literal

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model import formulas
from spec_compiler.model.formulas import Atom, Comparison, Formula, Reference, Relation, Verdict
from spec_compiler.model.relations import MIRRORED, exact
from spec_compiler.model.values import Kind, Value, as_number, kind_of, read_as
from spec_compiler.readers import slips
from spec_compiler.readers.arithmetic import Sum, related, with_kinds

Language = Literal["condition", "formula", "guard", "declare"]

MAX_DEPTH = 100

Side = Formula | Sum | Value
"""What a piece of a guard can turn out to be."""

_NOUNS = {"declare": "condition"}


def parse(language: Language, text: str, where: Location) -> Formula:
    """Every comparison in the result has the type of its constant: see `with_kind`."""
    try:
        formula = _as_formula(_parser(language).parse(text))  # type: ignore[arg-type]
        _check_depth(formula)
    except UnexpectedInput as error:
        problem = _unexpected(error, language, text)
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
            f"{test.attribute!r} is declared as {kind}, but is compared with {written!r}"
            + slips.in_number(written),
            where,
        )
    if test.operator in MIRRORED and not kind.numeric:
        raise SpecificationError(
            f"`{test.operator}` needs numbers, but {test.attribute!r} is compared as {kind}"
            + slips.in_number(written),
            where,
        )
    return replace(test, constant=constant, kind=kind)


def with_types(formula: Formula, kinds: Mapping[str, Kind], where: Location) -> Formula:
    def typed(atom: Atom) -> Formula:
        if isinstance(atom, Relation):
            return with_kinds(atom, kinds, where)
        return with_kind(atom, kinds, where) if isinstance(atom, Comparison) else atom

    return formulas.rewrite(formula, typed)


def parse_typed(
    language: Language, text: str, where: Location, kinds: Mapping[str, Kind] | None = None
) -> Formula:
    return with_types(parse(language, text, where), kinds or {}, where)


class Bare(str):
    """An unquoted phrase. It is text or a number, as the attribute's declaration decides."""


def _compare(attribute: str, operator: str, constant: Value) -> Formula:
    kind = kind_of(constant)
    if isinstance(constant, Bare):
        kind = next(
            k for k in (Kind.NUMBER, Kind.BOOLEAN, kind) if read_as(k, constant) is not None
        )
    return Comparison(str(attribute), "==" if operator == "=" else str(operator), constant, kind)


def _name(side: Side) -> str | None:
    """The variable that `side` is, if it is just that."""
    names = list(side.terms) if isinstance(side, Sum) else []
    return names[0] if names and side == Sum.of(names[0]) else None


def _as_formula(side: Side) -> Formula:
    if isinstance(side, bool):
        return formulas.TRUE if side else formulas.FALSE
    if name := _name(side):
        return _compare(name, "==", True)
    if isinstance(side, Sum | Value):
        raise SpecificationError("a value stands where a condition should")
    return side


def _as_sum(side: Side) -> Sum:
    if isinstance(side, int | float) and not isinstance(side, bool):
        return Sum(constant=Fraction(exact(side)))
    if not isinstance(side, Sum):
        raise SpecificationError("text or a condition stands where a number should")
    return side


def _on_formulas(function: Callable[..., Formula]) -> Callable[..., Formula]:
    return staticmethod(lambda *sides: function(*map(_as_formula, sides)))


def _on_sums(function: Callable[[Sum, Sum], Sum]) -> Callable[..., Sum]:
    return staticmethod(lambda left, right: function(_as_sum(left), _as_sum(right)))


@v_args(inline=True)
class _Builder(Transformer[Token, Formula]):
    """One method for each rule of the grammar."""

    disjunction = _on_formulas(formulas.any_of)
    conjunction = _on_formulas(formulas.all_of)
    negation = _on_formulas(formulas.negation)
    plus = _on_sums(Sum.plus)
    minus = _on_sums(Sum.minus)
    times = _on_sums(Sum.times)
    divided_by = _on_sums(Sum.divided_by)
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

    def breached(self, _opening: Token, component: str) -> Formula:
        return formulas.Breached.of(component)

    def truth(self, value: bool) -> Formula:
        return formulas.TRUE if value else formulas.FALSE

    def equal(self, attribute: str, constant: Value) -> Formula:
        return _compare(attribute, "==", constant)

    def unequal(self, attribute: str, constant: Value) -> Formula:
        return _compare(attribute, "!=", constant)

    def same(self, attribute: str, operator: str = "==") -> Formula:
        own, other = Reference(str(attribute)), Reference(str(attribute), stored=True)
        return Relation(((Fraction(1), own), (Fraction(-1), other)), operator, Fraction(0))

    def different(self, attribute: str) -> Formula:
        return self.same(attribute, "!=")

    def variable(self, token: Token) -> Sum:
        return Sum.of(str(token))

    def negative(self, operand: Side) -> Sum:
        return Sum().minus(_as_sum(operand))

    def sides(self, left: Side, token: Token, right: Side) -> Formula:
        operator = "==" if token == "=" else str(token)
        if (name := _name(left)) and isinstance(right, Value):
            return _compare(name, operator, right)
        if (name := _name(right)) and isinstance(left, Value):
            return _compare(name, MIRRORED.get(operator, operator), left)
        return related(_as_sum(left), operator, _as_sum(right))

    def variable_among(self, side: Side, constants: tuple[Value, ...]) -> Formula:
        if (name := _name(side)) is None:
            raise SpecificationError("`in` needs a variable on its left")
        return self.among(name, constants)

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


def _unexpected(error: UnexpectedInput, language: Language, text: str) -> str:
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return "it ends too early" + slips.in_expression(language, text, len(text))
    position = error.pos_in_stream or 0
    hint = slips.in_expression(language, text, position)
    return f"unexpected {text[position:].split()[0][:30]!r} at character {position + 1}{hint}"


def _check_depth(formula: Formula) -> None:
    level = [formula]
    for _ in range(MAX_DEPTH):
        level = [part for each in level if not isinstance(each, Atom) for part in each.operands]
        if not level:
            return
    raise SpecificationError(f"it nests more than {MAX_DEPTH} operators deep")
