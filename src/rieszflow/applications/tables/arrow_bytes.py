"""Arrow's tables as tensors of bytes, which a checkpoint can hold."""

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

# Arrow's format cannot hold categories of an extension type, such as the intervals of `pd.cut`.
# They are stored bare, with their type under this key of the field's metadata.
_CATEGORIES = b"categories' type"


def packed(table: pa.Table) -> Tensor:
    for k, field in enumerate(table.schema):
        if isinstance(kind := getattr(field.type, "value_type", None), pa.BaseExtensionType):
            note = {_CATEGORIES: pa.schema([("", kind)]).serialize().to_pybytes()}
            table = _with_categories(table, k, kind.storage_type, note)
    sink, packing = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(sink, table.schema, options=packing) as stream:
        stream.write_table(table)
    return torch.from_numpy(np.frombuffer(sink.getvalue(), np.uint8).copy())


def unpacked(content: Tensor) -> pa.Table:
    if b"pandas." in (stream := content.numpy().tobytes()):
        import pandas as pd

        pa.array(pd.interval_range(0, 1).array)  # Only a first use tells Arrow of pandas' types.
    table = pa.ipc.open_stream(stream).read_all()
    for k, field in enumerate(table.schema):
        if note := (field.metadata or {}).get(_CATEGORIES):
            table = _with_categories(table, k, pa.ipc.read_schema(pa.py_buffer(note))[0].type, {})
    return table


def _with_categories(
    table: pa.Table, place: int, kind: pa.DataType, metadata: dict[bytes, bytes]
) -> pa.Table:
    if not pa.types.is_dictionary(old := table[place].type):
        return table
    chunks = [
        pa.DictionaryArray.from_arrays(own.indices, own.dictionary.cast(kind), ordered=old.ordered)
        for own in table[place].chunks
    ]
    field = table.field(place).with_type(pa.dictionary(old.index_type, kind, old.ordered))
    cells = pa.chunked_array(chunks, field.type)
    return table.set_column(place, field.with_metadata(metadata), cells)
