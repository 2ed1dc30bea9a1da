"""Reads a model file by its extension, and splits one into its constraints."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.specification import Component, Constraint, Model
from spec_compiler.readers.declare import read_declare
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.ltl import read_ltl
from spec_compiler.readers.pnml import read_pnml
from spec_compiler.readers.sources import Sources

NET_SUFFIXES = (".pnml", ".pnmlx")
MODEL_SUFFIXES = (*NET_SUFFIXES, ".decl", ".ltl")


def read_model(path: Path, sources: Sources, named_at: Location | None, dialect: Dialect) -> Model:
    suffix = path.suffix.lower()
    if suffix not in MODEL_SUFFIXES:
        raise SpecificationError(
            f"cannot tell what {path.name!r} is: a model file ends in .pnml, .decl or .ltl",
            named_at,
        )
    data, where = sources.read(path, named_at), Location(str(path))
    read = read_pnml if suffix in NET_SUFFIXES else read_declare if suffix == ".decl" else read_ltl
    return read(data, where, replace(dialect, verbatim=sources.verbatim))


def split(whole: Component, seen: Counter[str]) -> list[Component]:
    """One component for each constraint, named as written. `seen` numbers the repeats."""
    components: list[Component] = []
    for part in whole.model.parts:
        assert isinstance(part, Constraint), "a net is never split"
        seen[part.name] += 1
        name = part.name if seen[part.name] == 1 else f"{part.name} #{seen[part.name]}"
        # What the file declares holds for the whole specification, so saying it once is enough.
        model = Model((part,)) if components else replace(whole.model, parts=(part,))
        components.append(replace(whole, name=name, model=model, where=part.where))
    return components
