"""Reads npy and npz files, checking the header before any data is read."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from rieszflow.applications.tables.formats.options import TableError
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.base.limits import check_size


def array_sheet(path: Path, key: str | None) -> Sheet:
    array = load_array(path, key)
    if (names := array.dtype.names) and array.ndim == 1:
        return Sheet.of_columns((array[name] for name in names), [*names])
    if names or array.ndim not in (1, 2) or not array.size:
        raise TableError(f"has shape {array.shape}", "save an array of shape (rows, columns)")
    return Sheet.of_columns(array.reshape(len(array), -1).T)


def load_array(path: Path, key: str | None) -> np.ndarray:
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":
                return _read(file)
            with zipfile.ZipFile(file) as archive:
                keys = [name.removesuffix(".npy") for name in archive.namelist()]
                if key not in keys and (key is not None or len(keys) != 1):
                    raise TableError(f"holds the arrays {keys}", "choose one with {group}.key")
                with archive.open(archive.namelist()[keys.index(key) if key else 0]) as member:
                    return _read(member)
    except (EOFError, zipfile.BadZipFile, zlib.error):
        raise TableError("is damaged", "save it again with numpy.save") from None


def _read(file: IO[bytes]) -> np.ndarray:
    file.seek(0)
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    except ValueError:
        raise EOFError from None
    if dtype.hasobject:
        raise TableError("holds pickled objects, which are never loaded", "save an array of floats")
    width = math.prod(shape[1:]) * max(1, dtype.itemsize // 8)
    check_size(shape[0] if shape else 1, width, "The array", "use a subset")
    file.seek(0)
    try:
        return npy.read_array(file, allow_pickle=False)
    except ValueError:
        raise EOFError from None
