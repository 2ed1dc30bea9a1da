"""The Declare templates, each as an LTLf formula over its arguments."""

from collections.abc import Callable
from dataclasses import dataclass

from spec_compiler.model.formulas import (
    TRUE,
    AtLeast,
    Formula,
    Iff,
    Next,
    Until,
    all_of,
    always,
    any_of,
    eventually,
    implies,
    negation,
    weak_next,
)

Binary = Callable[[Formula, Formula], Formula]


@dataclass(frozen=True, slots=True)
class BinaryTemplate:
    formula: Binary
    second_activates: bool = False
    """The activation, and so the first condition, belongs to the second argument."""


def _co_existence(a: Formula, b: Formula) -> Formula:
    return Iff((eventually(a), eventually(b)))


def _not_co_existence(a: Formula, b: Formula) -> Formula:
    return negation(all_of(eventually(a), eventually(b)))


def _response(a: Formula, b: Formula) -> Formula:
    return always(implies(a, eventually(b)))


def _precedence(a: Formula, b: Formula) -> Formula:
    return Until((negation(b), a), weak=True)


def _alternate_response(a: Formula, b: Formula) -> Formula:
    return always(implies(a, Next((Until((negation(a), b)),))))


def _alternate_precedence(a: Formula, b: Formula) -> Formula:
    return all_of(_precedence(a, b), always(implies(b, weak_next(_precedence(a, b)))))


def _chain_response(a: Formula, b: Formula) -> Formula:
    return always(implies(a, Next((b,))))


def _chain_precedence(a: Formula, b: Formula) -> Formula:
    return all_of(negation(b), always(implies(Next((b,)), a)))


def _never_after(a: Formula, b: Formula) -> Formula:
    return always(implies(a, negation(Next((eventually(b),)))))


def _never_next(a: Formula, b: Formula) -> Formula:
    return always(implies(a, negation(Next((b,)))))


def _never_between(outer: Formula, inner: Formula) -> Formula:
    return _never_after(outer, all_of(inner, Next((eventually(outer),))))


def _family(prefix: str, response: Binary, precedence: Binary) -> dict[str, BinaryTemplate]:
    return {
        f"{prefix}Response": BinaryTemplate(response),
        f"{prefix}Precedence": BinaryTemplate(precedence, second_activates=True),
        f"{prefix}Succession": BinaryTemplate(
            lambda a, b: all_of(response(a, b), precedence(a, b))
        ),
    }


COUNTING: dict[str, Callable[[Formula, int], Formula]] = {
    "Existence": lambda a, n: AtLeast((a,), n),
    "Absence": lambda a, n: negation(AtLeast((a,), n)),
    "Exactly": lambda a, n: all_of(AtLeast((a,), n), negation(AtLeast((a,), n + 1))),
}

UNARY: dict[str, Callable[[Formula], Formula]] = {
    "Init": lambda a: a,
    "End": lambda a: eventually(all_of(a, negation(Next((TRUE,))))),
}

BINARY: dict[str, BinaryTemplate] = {
    "Choice": BinaryTemplate(lambda a, b: eventually(any_of(a, b))),
    "Not Choice": BinaryTemplate(lambda a, b: negation(eventually(any_of(a, b)))),
    "Exclusive Choice": BinaryTemplate(lambda a, b: negation(_co_existence(a, b))),
    "Not Exclusive Choice": BinaryTemplate(_co_existence),
    "Responded Existence": BinaryTemplate(lambda a, b: implies(eventually(a), eventually(b))),
    "Not Responded Existence": BinaryTemplate(_not_co_existence),
    "Co-Existence": BinaryTemplate(_co_existence),
    "Not Co-Existence": BinaryTemplate(_not_co_existence),
    **_family("", _response, _precedence),
    **_family("Alternate ", _alternate_response, _alternate_precedence),
    **_family("Chain ", _chain_response, _chain_precedence),
    **_family("Not ", _never_after, _never_after),
    **_family("Not Alternate ", _never_between, lambda a, b: _never_between(b, a)),
    **_family("Not Chain ", _never_next, _never_next),
}
