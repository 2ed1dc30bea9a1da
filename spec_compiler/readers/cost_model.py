"""Reads a cost model: lines of `file,cost`, each file one component named by its stem."""

import re
from pathlib import Path

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.specification import Component, Specification
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.model_files import read_model
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.text import statements

_LINE = re.compile(r'"?(?P<file>[^"]+)"? ?[,;\t] *"?(?P<cost>[0-9]{1,18})(\.0+)?"?')


def read_cost_model(path: Path, sources: Sources) -> Specification:
    file = Location(str(path))
    components = []
    for line, where in statements(sources.read(path), file):
        # A spreadsheet pads its rows with separators.
        if not (row := line.rstrip(",;\t ")):
            continue
        match = _LINE.fullmatch(row)
        if not match:
            raise SpecificationError(
                f"expected `FILE,COST` with a whole cost of 0 or more, but found `{line[:80]}` "
                "(a file that does not end in .toml, .pnml, .decl or .ltl is read as a cost model)",
                where,
            )
        model_path = path.parent / match["file"].strip()
        model = read_model(model_path, sources, where, Dialect())
        components.append(Component(model_path.stem, int(match["cost"]), model, where))
    return Specification(path.stem, tuple(components), file)
