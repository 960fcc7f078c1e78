"""Descriptions and rules as tensors and plain types. Their classes' fields are the format."""

from dataclasses import fields, is_dataclass
from typing import Any

import pyarrow as pa

from rieszflow.applications.tables.arrow_bytes import packed, unpacked


def to_stored(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(to_stored, value)]
    if isinstance(value, pa.DataType):
        return {"arrow": "type", "bytes": packed(pa.schema([("", value)]).empty_table())}
    if isinstance(value, pa.Array):
        return {"arrow": "array", "bytes": packed(pa.table([value], [""]))}
    if isinstance(value, pa.Table):
        return {"arrow": "table", "bytes": packed(value)}
    if is_dataclass(value):
        own = {field.name: to_stored(getattr(value, field.name)) for field in fields(value)}
        return {"class": type(value).__name__, **own}
    return value


def from_stored(value: Any, *bases: type) -> Any:
    """Only the `bases` and their direct subclasses are ever constructed."""
    if isinstance(value, list):
        return [from_stored(own, *bases) for own in value]
    if not isinstance(value, dict):
        return value
    if form := value.get("arrow"):
        table = unpacked(value["bytes"])
        if form == "table":
            return table
        return table[0].type if form == "type" else table[0].combine_chunks()
    classes = {own.__name__: own for base in bases for own in (base, *base.__subclasses__())}
    own = {name: from_stored(part, *bases) for name, part in value.items() if name != "class"}
    return classes[value["class"]](**own)
