"""The one mapping from codes to facts, for every feed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from math import inf
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler import EventError
from spec_compiler.internal import ANY, CodeMapping, CodeRule, Value
from worker.events.feeds.items import Fact, Reading
from worker.events.feeds.values import Amount, Concept, Result, in_unit_of, value_for

Doses = Callable[[], Sequence[Sequence[Amount]]]
"""Each dose, in all the ways that it is stated. Like a result, it is read only if it is mapped."""


class Ingredient(NamedTuple):
    concept: Concept
    dose_in: Callable[[Amount], Sequence[Amount]]
    """How much of it a dose of the whole product has."""


class Match(NamedTuple):
    rule: CodeRule
    code: str
    by_class: str | None = None
    ingredient: Ingredient | None = None


def matches(kind: str, concept: Concept, mapping: CodeMapping) -> list[Match]:
    """Several codes for one thing give no rule twice."""
    found: dict[int, Match] = {}
    for system, code, _ in sorted(concept.codes):
        exact = mapping.exact(kind, code)
        if rule := exact.get(system) or exact.get(ANY):
            found.setdefault(id(rule), Match(rule, code))
        for each in mapping.of_classes(kind, code):
            if each.system in (ANY, system):
                found.setdefault(id(each.rule), Match(each.rule, code, each.name))
    named = {each.rule.activity for each in found.values() if each.by_class is None}
    return [m for m in found.values() if m.by_class is None or m.rule.activity not in named]


def plain_facts(kind: str, concepts: Iterable[Concept], mapping: CodeMapping) -> list[Fact]:
    """Of what has no value, such as a diagnosis."""
    found = [match for concept in concepts for match in matches(kind, concept, mapping)]
    found = found or [Match(rule, "") for rule in mapping.exact(kind, ANY).values()]
    return joined(_fact(each, {}) for each in found)


def result_facts(
    kind: str,
    concept: Concept,
    result: Callable[[CodeRule], Result | None],
    mapping: CodeMapping,
) -> list[Fact]:
    """A rule that has only an attribute gives a fact whose activity is empty."""
    facts = []
    for match in matches(kind, concept, mapping):
        rule, value = match.rule, None
        if rule.attribute is not None and (given := result(rule)) is not None:
            value = value_for(given, rule, mapping.expected.get(rule.attribute, ()))
        facts.append(_fact(match, {} if value is None else {rule.attribute or "": value}))
    return facts


def drug_facts(
    kind: str,
    product: Concept,
    ingredients: Sequence[Ingredient],
    doses: Doses,
    mapping: CodeMapping,
    warnings: list[str],
    *,
    needs_unit: bool = True,
) -> list[Fact]:
    """A dose that cannot be read adds to `warnings`, and the drug counts without it."""
    inner = [
        match._replace(ingredient=each)
        for each in ingredients
        for match in matches(kind, each.concept, mapping)
    ]
    # A class often lists a product as well as its ingredient, and that is still one drug.
    classes = {id(each.rule) for each in inner if each.by_class}
    facts = []
    for match in [m for m in matches(kind, product, mapping) if id(m.rule) not in classes] + inner:
        values: dict[str, Value] = {}
        if (attribute := match.rule.attribute) is not None:
            try:
                if (dose := _dose(doses(), match, warnings, needs_unit)) is not None:
                    values[attribute] = dose.value()
            except EventError as error:
                warnings.append(f"{match.rule.activity} counts without its dose: {error.cause}")
        facts.append(_fact(match, values))
    return joined(facts, is_drug=True)


def _dose(
    doses: Sequence[Sequence[Amount]], match: Match, warnings: list[str], needs_unit: bool
) -> Amount | None:
    read, failures = [], []
    for ways in filter(None, doses):
        try:
            read.append(_first_readable(ways, match, warnings, needs_unit))
        except EventError as error:
            failures.append(error)
    if not read:
        if failures:
            raise failures[0]
        return None
    highest = max(read, key=lambda each: (inf if each.high is None else each.high, each.low or 0))
    if failures:
        highest = highest._replace(low=max(a.low or Fraction(0) for a in read), high=None)
    if len({each.value() for each in read}) + len(failures) > 1:
        warnings.append(
            f"there are several doses, and {match.rule.attribute} is the highest: {highest.value()}"
        )
    return highest


def _first_readable(
    ways: Sequence[Amount], match: Match, warnings: list[str], needs_unit: bool
) -> Amount:
    rule, failures = match.rule, []
    for way in ways:
        for amount in match.ingredient.dose_in(way) if match.ingredient else [way]:
            try:
                return in_unit_of(amount if needs_unit else taken(amount, rule, warnings), rule)
            except EventError as error:
                failures.append(error)
    raise failures[0] if failures else EventError("the dose is that of the whole combination")


def taken(amount: Amount, rule: CodeRule, warnings: list[str]) -> Amount:
    """Where a mapping may leave the unit out, the number is taken as it is."""
    if rule.unit is not None or not amount.unit:
        return amount
    warnings.append(
        f"{rule.attribute} of {rule.activity} was taken as it is, in {amount.unit:.40}; "
        "give the mapping a unit to have it checked"
    )
    return amount._replace(unit="")


def _fact(match: Match, values: Mapping[str, Value]) -> Fact:
    rule = match.rule
    code = {rule.code_as: match.code} if rule.code_as and match.code else {}
    return Fact(rule.activity or "", {**rule.attributes, **code}, values, rule.ended)


def joined(facts: Iterable[Fact], *, is_drug: bool = False) -> list[Fact]:
    """Facts of one activity are one event, unless their labels tell them apart.

    An ingredient's dose comes after its product's, and prevails.
    """
    kept: list[Fact] = []
    for fact in facts:
        for number, other in enumerate(kept):
            if other.activity == fact.activity and not any(_clashes(other.labels, fact.labels)):
                if not is_drug and (name := next(_clashes(other.values, fact.values), None)):
                    raise EventError(f"there are several values for {name}")
                labels, values = {**other.labels, **fact.labels}, {**other.values, **fact.values}
                ended = other.ended or fact.ended
                kept[number] = replace(other, labels=labels, values=values, ended=ended)
                break
        else:
            kept.append(fact)
    return kept


def _clashes(one: Mapping[str, Value], other: Mapping[str, Value]) -> Iterator[str]:
    return (name for name, value in one.items() if other.get(name, value) != value)


def note_unmapped(
    kind: str, concepts: Sequence[Concept], mapping: CodeMapping, reading: Reading
) -> None:
    codes = [code for concept in concepts for code in concept.codes]
    usable = [each for each in codes if each.system in mapping.systems[kind]] or codes
    if usable:
        reading.unmapped.append(f"{kind} {usable[0]}")


def doubt_about(
    kind: str, concepts: Sequence[Concept], mapping: CodeMapping, what: str | None
) -> str | None:
    """Why something that no rule is for may yet be what one means.

    `what` is `drug` or `allergen`, which must never be passed over for want of a code.
    """
    codes, systems = [code for each in concepts for code in each.codes], mapping.systems[kind]
    spoken = {each.system for each in codes}
    for code in codes:
        of_classes = (each.system for each in mapping.of_classes(kind, code.code))
        for system in (*mapping.exact(kind, code.code), *of_classes):
            if system not in spoken:
                return f"the code {code} is mapped, but under the system {system}"
    if what is None or (codes and (ANY in systems or spoken & systems)):
        return None
    if codes:
        return f"the {what} is unknown, as {codes[0]} is of no system that the mapping uses"
    text = next((f", only {each.text[:70]!r}" for each in concepts if each.text), "")
    return f"the {what} is unknown, as it has no code{text}"
