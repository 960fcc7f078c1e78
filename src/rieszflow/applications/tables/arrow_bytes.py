"""Arrow's tables as tensors of bytes, which a checkpoint can hold."""

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor


def packed(table: pa.Table) -> Tensor:
    sink, packing = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(sink, table.schema, options=packing) as stream:
        stream.write_table(table)
    return torch.from_numpy(np.frombuffer(sink.getvalue(), np.uint8).copy())


def unpacked(content: Tensor) -> pa.Table:
    return pa.ipc.open_stream(pa.py_buffer(content.numpy())).read_all()
