"""Point clouds as binary PLY files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rieszflow.base.files.atomic import replacing

_TYPES = {"int": "<i4", "double": "<f8"}


def write_ply(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    kinds = {
        name: "int" if column.dtype.kind == "i" else "double" for name, column in columns.items()
    }
    rows = np.rec.fromarrays([*columns.values()], [(k, _TYPES[kind]) for k, kind in kinds.items()])
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(rows)}"]
    lines += [*(f"property {kind} {name}" for name, kind in kinds.items()), "end_header", ""]
    with replacing(path) as file:
        file.write("\n".join(lines).encode() + rows.tobytes())
