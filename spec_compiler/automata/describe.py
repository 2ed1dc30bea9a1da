"""Writes a region of events as a condition that people, and the manifest's parser, can read."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.diagrams import Node, Region, TooLargeError
from spec_compiler.automata.domains import ABSENT, Domain
from spec_compiler.model.formulas import TRUE, And, Comparison, Formula, Not, Or, Relation
from spec_compiler.model.terms import Derived, Member
from spec_compiler.model.values import Value

MAX_MENTIONS = 32
"""Of one attribute in one condition."""

_PLAIN_WORD = re.compile(r"[^\W\d][\w:.]*")
_KEYWORDS = ("and", "or", "not", "in", "true", "false")
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


class _Text(NamedTuple):
    text: str
    operator: str = ""
    """The loosest operator that stands outside parentheses."""


def describe(region: Region, complete: Region, alphabet: Alphabet) -> str | None:
    """A condition that picks `region` from the events in `complete`; `None` if it is them all.

    Where that would be too long to read, it picks only the events that are like the first.
    """
    possible = {variable: domain.everything for variable, domain in alphabet.by_variable.items()}
    for test in diagrams.parts(complete):
        if isinstance(test, Node):
            possible[test.variable] = sum(mask for mask, child in test.edges if child)
    simple = _ignoring_impossible(region, possible, {})
    if simple == 1:
        return None
    try:
        return _describe(simple, possible, alphabet, Counter()).text
    except TooLargeError:
        cells = diagrams.first_member(simple).items()
        return _join(
            "&&", [_cells(alphabet.by_variable[v], bit, possible[v]) for v, bit in cells]
        ).text


def narrowed(when: str | None, condition: Formula) -> str | None:
    """`when`, which `describe` wrote, and also `condition`, which may relate values."""
    if condition == TRUE:
        return when
    known = [] if when is None else [_Text(when, "||" if "||" in when else "")]
    return _join("&&", [*known, _written(condition)]).text


def among(attribute: str, values: Sequence[Value]) -> str:
    listed = ", ".join(map(_literal, values))
    return f"{_name(attribute)} in ({listed})" if values[1:] else f"{_name(attribute)} == {listed}"


def _written(condition: Formula) -> _Text:
    match condition:
        case Comparison(Derived(term=Member(attribute, group)), _, is_in):
            return _Text(f"{_name(attribute)} {'in' if is_in else 'not in'} {group}")
        case Comparison(attribute, operator, constant):
            return _Text(f"{_name(attribute)} {operator} {_literal(constant)}")
        case Not((Comparison(attribute, operator, constant),)):  # advice is about complete events
            return _Text(f"{_name(attribute)} {_OPPOSITES[operator]} {_literal(constant)}")
        case Not((operand,)):
            return _Text(f"!({_written(operand).text})")
        case And(operands) | Or(operands) if operands:
            return _join("&&" if isinstance(condition, And) else "||", [*map(_written, operands)])
        case Relation(terms, operator, constant):
            products = [
                ("- " if c < 0 else "+ ") + (f"{abs(c)} * " * (abs(c) != 1)) + _name(r.attribute)
                for c, r in terms
            ]
            return _Text(f"{' '.join(products).removeprefix('+ ')} {operator} {constant}")
    return _Text(_literal(condition == TRUE))


@lru_cache(maxsize=1_000)
def _name(attribute: str) -> str:
    plain = _PLAIN_WORD.fullmatch(attribute) and attribute.lower() not in _KEYWORDS
    return attribute if plain else _literal(attribute)


def _ignoring_impossible(
    region: Region, possible: dict[int, int], done: dict[Region, Region]
) -> Region:
    if not isinstance(region, Node):
        return region
    if region not in done:
        cells = possible[region.variable]
        edges = [
            (mask & cells, _ignoring_impossible(child, possible, done))
            for mask, child in region.edges
            if mask & cells
        ]
        impossible = sum(mask for mask, _ in region.edges) & ~cells
        done[region] = diagrams.node(region.variable, [*edges, (impossible, edges[0][1])])
    return done[region]


def _describe(
    region: Region, possible: dict[int, int], alphabet: Alphabet, tests: Counter[int]
) -> _Text:
    below = diagrams.parts(region)[1:]
    assert isinstance(region, Node)
    # If every way to one leaf passes through an inner node, that node's condition factors out.
    for inner in below:
        if isinstance(inner, Node):
            for leaf, operator in ((0, "&&"), (1, "||")):
                if _replaced(region, inner, leaf, {}) == leaf:
                    factors = (_replaced(region, inner, 1 - leaf, {}), inner)
                    return _join(
                        operator, [_describe(f, possible, alphabet, tests) for f in factors]
                    )
    domain, cells = alphabet.by_variable[region.variable], possible[region.variable]
    tests[region.variable] += 1
    if tests[region.variable] > MAX_MENTIONS:
        raise TooLargeError
    terms = []
    for mask, child in region.edges:
        if child:
            rest = [] if child == 1 else [_describe(child, possible, alphabet, tests)]
            terms.append(_join("&&", [_cells(domain, mask & cells, cells), *rest]))
    return _join("||", terms)


def _replaced(region: Region, inner: Region, leaf: int, done: dict[Region, Region]) -> Region:
    if region is inner or not isinstance(region, Node):
        return leaf if region is inner else region
    if region not in done:
        edges = [(mask, _replaced(child, inner, leaf, done)) for mask, child in region.edges]
        done[region] = diagrams.node(region.variable, edges)
    return done[region]


def _join(operator: str, terms: list[_Text]) -> _Text:
    if len(terms) == 1:
        return terms[0]
    texts = [t.text if t.operator in ("", operator) else f"({t.text})" for t in terms]
    return _Text(f" {operator} ".join(texts), operator)


def _cells(domain: Domain, chosen: int, possible: int) -> _Text:
    if chosen & ABSENT:  # no comparison holds of an absent value
        return _Text(f"!({_cells(domain, possible & ~chosen, possible).text})")
    name = _name(domain.name)
    intervals: dict[int, bool] = {}
    texts: dict[Value, bool] = {}
    for cell, bit in domain.cells.items():
        if bit & possible and cell.interval is not None and cell.text is None:
            intervals[cell.interval] = intervals.get(cell.interval, False) or bool(bit & chosen)
        elif bit & possible and cell.text is not None:
            texts[cell.text] = texts.get(cell.text, False) or bool(bit & chosen)
    return _join("||", [*_ranges(name, domain, intervals), *_texts(name, domain, texts)])


def _ranges(name: str, domain: Domain, intervals: dict[int, bool]) -> list[_Text]:
    order = sorted(intervals)
    runs = [list(run) for chosen, run in groupby(order, intervals.__getitem__) if chosen]
    ranges = []
    for first, last in ((run[0], run[-1]) for run in runs):
        bounds = []
        if first == last and first % 2:
            bounds.append(f"{name} == {domain.numbers[first // 2]}")
        else:
            if first > order[0]:
                operator = ">=" if first % 2 else ">"
                bounds.append(f"{name} {operator} {domain.numbers[(first - 1) // 2]}")
            if last < order[-1]:
                operator = "<=" if last % 2 else "<"
                bounds.append(f"{name} {operator} {domain.numbers[last // 2]}")
        any_number = _Text(f"{name} < 0 || {name} >= 0", "||")
        ranges.append(_join("&&", list(map(_Text, bounds))) if bounds else any_number)
    return ranges


def _texts(name: str, domain: Domain, texts: dict[Value, bool]) -> list[_Text]:
    if texts.get(domain.other_text):
        # Spelled as text even if boolean, so that the test holds for every other text.
        left_out = [str(t).lower() if isinstance(t, bool) else t for t in texts if not texts[t]]
        if not left_out:
            return [_Text(f'{name} == "" || {name} != ""', "||")]
        return [_join("&&", [_Text(f"{name} != {_literal(text)}") for text in left_out])]
    listed = [text for text, chosen in texts.items() if chosen]
    return [_Text(among(domain.name, listed))] if listed else []


@lru_cache(maxsize=10_000, typed=True)
def _literal(value: Value) -> str:
    return json.dumps(value, ensure_ascii=False)
