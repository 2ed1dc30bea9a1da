"""Reads a specification in whichever of its three forms it is given."""

from collections import Counter
from pathlib import Path

from spec_compiler.errors import Location
from spec_compiler.model.specification import Component, Specification
from spec_compiler.readers.cost_model import read_cost_model
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.manifest import read_manifest
from spec_compiler.readers.model_files import MODEL_SUFFIXES, read_model, split
from spec_compiler.readers.sources import Sources


def read_specification(path: Path, sources: Sources | None = None) -> Specification:
    sources = sources or Sources()
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return read_manifest(path, sources)
    if suffix not in MODEL_SUFFIXES:
        return read_cost_model(path, sources)
    where = Location(str(path))
    whole = Component(path.stem, 1, read_model(path, sources, None, Dialect()), where)
    components = split(whole, Counter()) if suffix == ".decl" else [whole]
    return Specification(path.stem, tuple(components), where)
