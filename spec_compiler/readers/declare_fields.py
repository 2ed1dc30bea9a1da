"""Reads what stands after the bars of a Declare constraint: conditions and a time window."""

import re
from collections.abc import Mapping
from dataclasses import replace

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import TRUE, Atom, Comparison, Formula, Reference, rewrite
from spec_compiler.model.pairings import Window
from spec_compiler.model.relations import redirected, references
from spec_compiler.model.terms import Derived, inner_name, renamed
from spec_compiler.readers.arithmetic import Sum, related
from spec_compiler.readers.declarations import Declarations, split_at_bars
from spec_compiler.readers.expressions import Bare, parse, with_types
from spec_compiler.readers.windows import WINDOW, is_meant_as_window, read_window

_ARITHMETIC = re.compile(r"\s[-+*/]\s|[+*]|(?<![^\W\d])[-/]|[-/](?![^\W\d])")
_SUM_OF_CONSTANTS = re.compile(r"[\d.]+ [-+*/] [\d.]+")


def fields_of(rest: str, arity: int, where: Location) -> tuple[list[str], Window | None]:
    """The condition of each argument, the activation's first, and the window."""
    fields = split_at_bars(rest, double_is_or=False)[1:]
    while fields and not fields[-1]:
        fields.pop()
    window = read_window(fields.pop(), where) if fields and is_meant_as_window(fields[-1]) else None
    for position, text in enumerate(fields):
        if WINDOW.fullmatch(text):
            raise SpecificationError(f"the time window `{text}` must come last", where)
        if text and position >= arity:
            raise SpecificationError(
                f"`{text}` stands after the last condition that this template takes; "
                "inside a condition, write `or` for `||`",
                where,
            )
    return (fields + [""] * arity)[:arity], window


def condition_of(
    text: str, role: str, roles: Mapping[str, str], declared: Declarations, where: Location
) -> Formula:
    """`roles` says what each prefix means. The other event's values come out as stored ones."""
    kinds = declared.kinds
    mention = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, roles))})\.[^\W\d]")

    def is_name(side: str) -> bool:
        name = side.partition(".")[2] if mention.match(side) else side
        is_plain = not (_ARITHMETIC.search(name) or mention.search(name) or name[0].isdigit())
        return is_plain or name in kinds

    def unfold(atom: Atom) -> Formula:
        """The grammar takes each side for a phrase, because text needs no quotes."""
        if not isinstance(atom, Comparison) or isinstance(atom.attribute, Derived):
            return atom
        left, right = atom.attribute, atom.constant
        if isinstance(right, Bare) and _SUM_OF_CONSTANTS.fullmatch(right):
            raise SpecificationError(f"write `{right}` as one number, or in quotes as text", where)
        if isinstance(right, Bare) and mention.search(right):
            if is_name(left) and is_name(right):
                return related(Sum.of(left), atom.operator, Sum.of(str(right)))
        elif not re.search(r"\s[-+*/]\s|[+*]", left) and len(mention.findall(left)) < 2:
            return atom
        spaced = mention.sub(r" \g<0>", f"{left} {atom.operator} {right}")
        return parse("guard", " ".join(spaced.split()), where)

    def resolve(reference: Reference) -> Reference:
        name = inner_name(reference.attribute) or ""
        prefix, dot, own = name.partition(".")
        if dot and prefix in roles:
            attribute = renamed(reference.attribute, lambda _: own)
            return replace(reference, attribute=attribute, stored=roles[prefix] != role)
        if dot and name not in kinds:
            prefixes = ", ".join(f"{each}." for each in roles)
            raise SpecificationError(f"{name} starts with none of {prefixes}", where)
        return reference

    if not text:
        return TRUE
    try:
        unfolded = rewrite(declared.vocabulary.parse("declare", text, where), unfold)
    except SpecificationError as error:  # arithmetic does not know where it stands
        raise SpecificationError(error.cause, where) from None
    condition = redirected(unfolded, resolve)
    if role == "activation" and any(each.stored for each in references(condition)):
        raise SpecificationError(
            f"`{text}` speaks of the target, but stands in the activation's condition; "
            "what relates the two events belongs in the second condition",
            where,
        )
    return with_types(condition, kinds, where)
