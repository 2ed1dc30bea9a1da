"""Writes the Avro schemas beside this file, from the records' own classes."""

import json
from pathlib import Path
from typing import Any

from msgspec import inspect as types

from spec_compiler import Assessment, Event

Schema = Any

_VALUE = ["null", "boolean", "long", "double", "string"]
_PLAIN = {
    types.NoneType: "null",
    types.BoolType: "boolean",
    types.IntType: "long",
    types.FloatType: "double",
    types.StrType: "string",
    # No Avro enums: an old reader would fail on a new kind of alert.
    types.LiteralType: "string",
    types.EnumType: "string",
    types.AnyType: _VALUE,
}
_OVERRIDE = {
    "type": "record",
    "name": "OverrideRequest",
    "fields": [
        *({"name": name, "type": "string"} for name in ("component", "reason")),
        *({"name": name, "type": ["null", "string"], "default": None} for name in ("by", "until")),
    ],
}
_NARROWED = {
    (Event, "timestamp"): ["null", "string", {"type": "long", "logicalType": "timestamp-micros"}],
    (Event, "override"): ["null", _OVERRIDE],
}


def schemas() -> dict[str, str]:
    """The text of each file."""
    return {
        f"{record.__name__.lower()}.avsc": _text(_schema(types.type_info(record), set()))
        for record in (Event, Assessment)
    }


def _text(record: Schema) -> str:
    head = json.dumps({"type": "record", "namespace": "guidewatch", "name": record["name"]})
    fields = ",\n".join(f"  {json.dumps(each)}" for each in record["fields"])
    return f'{head[:-1]}, "fields": [\n{fields}\n]}}\n'


def _schema(kind: types.Type, defined: set[str]) -> Schema:
    match kind:
        case types.UnionType():
            branches = [_schema(each, defined) for each in kind.types]
            return sorted(branches, key=lambda each: each != "null")
        case types.VarTupleType():
            return {"type": "array", "items": _schema(kind.item_type, defined)}
        case types.DictType():
            return {"type": "map", "values": _schema(kind.value_type, defined)}
        case types.StructType() if kind.cls.__name__ in defined:
            return kind.cls.__name__
        case types.StructType():
            defined.add(kind.cls.__name__)
            fields = [_field(kind.cls, each, defined) for each in kind.fields]
            return {"type": "record", "name": kind.cls.__name__, "fields": fields}
    return _PLAIN[type(kind)]


def _field(owner: type, field: types.Field, defined: set[str]) -> Schema:
    schema = _NARROWED.get((owner, field.name)) or _schema(field.type, defined)
    if field.required:
        return {"name": field.encode_name, "type": schema}
    default = field.default_factory() if callable(field.default_factory) else field.default
    return {"name": field.encode_name, "type": schema, "default": default}


if __name__ == "__main__":
    for name, text in schemas().items():
        Path(__file__).with_name(name).write_text(text)
