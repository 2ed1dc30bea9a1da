"""Decides, for each name in a net's guards, whether it is the stored or the written value."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import Reference, atoms
from spec_compiler.model.nets import Transition
from spec_compiler.model.relations import is_relation, redirected, references
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.terms import Derived, inner_name, renamed
from spec_compiler.model.values import Kind
from spec_compiler.readers.expressions import with_types


def resolve_guards(
    transitions: Sequence[Transition], kinds: Mapping[str, Kind], primed: bool, where: Location
) -> tuple[tuple[Transition, ...], list[str]]:
    """The transitions with their guards resolved and typed, and notes for the author.

    `x'` and `x_w` are the value being written; `x` and `x_r` are the stored one. But ProM also
    saves nets with no prime at all, and there `x` on a transition that writes `x` is the written
    value, unless `primed` says otherwise.
    """
    variables = set(kinds).union(*(transition.writes for transition in transitions))

    def spelled(name: str) -> tuple[str, bool | None]:
        """The variable, and whether its spelling marks it as written or as stored."""
        if name.endswith("'"):
            return name[:-1], True
        could_be_marked = name[:-2] in variables or not variables
        if name not in variables and could_be_marked and name.endswith(("_r", "_w")):
            return name[:-2], name.endswith("_w")
        return name, None

    primed = primed or any(
        spelled(inner_name(reference.attribute) or "")[1] is not None
        for transition in transitions
        for reference in references(transition.guard)
    )
    guessed: dict[str, None] = {}

    def resolve(transition: Transition) -> Transition:
        def resolve_name(reference: Reference) -> Reference:
            if (name := inner_name(reference.attribute)) is None:  # it is read at the event
                if transition.activity is None:
                    raise SpecificationError(
                        f"a silent transition has no moment at which to read {reference.attribute}",
                        transition.where,
                    )
                return reference
            variable, written = spelled(name)
            if written and kinds and variable not in variables:
                raise SpecificationError(
                    f"the guard writes {variable!r}, which the net does not declare",
                    transition.where,
                )
            if not primed and variable in transition.writes:
                written = True
                guessed[variable] = None
            return replace(
                reference,
                attribute=renamed(reference.attribute, lambda _: variable),
                stored=not written,
            )

        guard = with_types(redirected(transition.guard, resolve_name), kinds, transition.where)
        implied = [inner_name(each.attribute) for each in references(guard) if not each.stored]
        return replace(
            transition, guard=guard, writes=transition.writes.union(filter(None, implied))
        )

    resolved = _with_classes(tuple(map(resolve, transitions)))
    _refuse_bare_text(resolved, variables)
    note = (
        f"{where}: no guard has a prime, so {', '.join(guessed)} is read as the value being "
        'written on transitions that write it; set guards = "primed" to read the stored value'
    )
    return resolved, [note] if guessed else []


def _with_classes(transitions: tuple[Transition, ...]) -> tuple[Transition, ...]:
    """Whether a variable is in a class is stored with it."""
    read = {each.attribute for t in transitions for each in references(t.guard) if each.stored}
    tests = [name for name in read if isinstance(name, Derived)]
    return tuple(
        [
            replace(t, writes=t.writes.union([n for n in tests if inner_name(n) in t.writes]))
            for t in transitions
        ]
    )


def _refuse_bare_text(transitions: Sequence[Transition], declared: set[str]) -> None:
    """In `type == mech`, a name that nothing gives a value is more likely text than a variable."""
    variables = declared.union(*(transition.writes for transition in transitions))
    for transition in transitions:
        for relation in filter(is_relation, atoms(transition.guard)):
            for reference in references(relation):
                if (name := inner_name(reference.attribute)) and name not in variables:
                    raise SpecificationError(
                        f"the guard reads {name!r}, which the net neither declares nor writes"
                        f"{suggestion(name, variables) or '; text needs quotes'}",
                        transition.where,
                    )
