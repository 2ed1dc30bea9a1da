"""Which drug a resource is about, what is in it, and how much was ordered or given."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from spec_compiler import EventError
from worker.events.feeds.facts import Ingredient
from worker.events.feeds.values import Amount, Concept
from worker.events.fhir.elements import (
    Json,
    between,
    concept,
    field,
    items,
    one_or_more,
    quantity,
    text,
)
from worker.events.fhir.statuses import check_modifiers

_DEEPEST = 5
_MOST_INGREDIENTS = 200

Share = Callable[[Amount], Sequence[Amount]]


class Drug(NamedTuple):
    product: Concept
    ingredients: list[Ingredient]
    unknown: list[str]
    """Why some ingredients could not be read."""


def drug_link(resource: Json) -> Json | None:
    return _link(resource, "medication")


def ingredient_link(ingredient: Json) -> Json | None:
    return _link(ingredient, "item")


def _link(holder: Json, name: str) -> Json | None:
    """R5 has one element for a concept and a reference, where earlier releases have a choice."""
    in_r5 = field(field(holder, name, dict), "reference", dict)
    return field(holder, f"{name}Reference", dict) or in_r5


def _concept(holder: Json, name: str) -> Concept:
    if (in_r5 := field(holder, name, dict)) is not None:
        return concept(in_r5, "concept")
    return concept(holder, f"{name}CodeableConcept")


def drug_of(resource: Json, harmless: Collection[str]) -> Drug:
    """Its references have been resolved."""
    drug = Drug(_concept(resource, "medication"), [], [])
    if (link := drug_link(resource)) is None:
        return drug
    contained = {f"#{each.get('id')}": each for each in reversed(items(resource, "contained"))}
    if (medication := contained.get(text(link, "reference"))) is None:
        if drug.product.codes:
            return drug
        # To skip it as unmapped could hide the very drug that a rule is about.
        raise EventError(f"the drug is unknown, as {_unresolved(link)}")

    def add_ingredients(mixture: Json, outer: Share, depth: int) -> None:
        check_modifiers(mixture, harmless)
        listed = items(mixture, "ingredient")
        is_alone = sum(each.get("isActive") is not False for each in listed) == 1
        for each in listed:
            if depth > _DEEPEST or len(drug.ingredients) > _MOST_INGREDIENTS:
                raise EventError("the drug contains itself, or has too many ingredients")
            share = partial(_share, outer, each, is_alone and each.get("isActive") is not False)
            link, named = ingredient_link(each), _concept(each, "item")
            if link and (inner := contained.get(text(link, "reference"))):
                drug.ingredients.append(Ingredient(_joined(named, inner), share))
                add_ingredients(inner, share, depth + 1)
            else:
                drug.ingredients.append(Ingredient(named, share))
                if not named.codes and each.get("isActive") is not False:
                    why = _unresolved(link) if link else f"{named.text[:70]!r} has no code"
                    drug.unknown.append(f"an ingredient is unknown, as {why}")

    add_ingredients(medication, lambda dose: [dose], 0)
    return drug._replace(product=_joined(drug.product, medication))


def _joined(named: Concept, medication: Json) -> Concept:
    given = medication.get("code")
    if isinstance(given, dict) and "concept" in given:  # a Substance in R5
        medication = {"code": given["concept"]}
    own = concept(medication, "code")
    return Concept([*named.codes, *own.codes], own.text or named.text)


def _unresolved(link: Json) -> str:
    name = text(link, "reference") or text(link, "display")
    return f"{name!r:.70} is neither contained nor in the same bundle"


def _share(outer: Share, ingredient: Json, is_alone: bool, dose: Amount) -> list[Amount]:
    """What a dose of the product has of an ingredient, in each way that can be worked out."""
    strength = next(
        filter(None, (field(ingredient, n, dict) for n in ("strength", "strengthRatio", "amount"))),
        None,
    )
    part, whole = (quantity(field(strength, name, dict)) for name in ("numerator", "denominator"))
    shares = []
    for amount in outer(dose):
        shares += [amount] * is_alone
        if part and part.low and whole and whole.low and (count := amount.expressed_in(whole.unit)):
            shares.append(count.times(part.low / whole.low, part.unit))
    return shares


def doses_of(resource: Json) -> list[list[Amount]]:
    steps = [*items(resource, "dosageInstruction"), *one_or_more(resource, "dosage")]
    return [list(filter(None, _amounts(each))) for each in steps]


def _amounts(step: Json) -> Iterator[Amount | None]:
    """What was ordered comes before what was calculated, and a dose before a rate."""
    ways = sorted(
        items(step, "doseAndRate"),
        key=lambda each: not any(c.code == "ordered" for c in concept(each, "type").codes),
    )
    for name in ("dose", "rate"):
        for way in (*ways, step):
            yield quantity(field(way, f"{name}Quantity", dict) or field(way, name, dict))
            yield between(field(way, f"{name}Range", dict))
