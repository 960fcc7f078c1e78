"""Reads PLY files: named elements, each a table of numbers and of lists."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rieszflow.applications.tables.formats.options import TableError
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.base.limits import check_size
from rieszflow.base.settings import notices

_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "float": "f4", "double": "f8",
}  # fmt: skip
_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">", "ascii": "="}
_HEADER = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*ply[ \t]*(\r\n|\n|\r)(.*?)^end_header[ \t]*", re.S | re.M | re.I
)


class _Property(NamedTuple):
    name: str
    dtype: np.dtype
    length: np.dtype | None  # That of a list.


def read_ply(path: Path) -> dict[str, dict[str, Any]]:
    """Each element's columns. One of lists is a matrix, or else a list of arrays."""
    content = path.read_bytes()
    if not (found := _HEADER.match(content.replace(b"\rend_header", b"\nend_header", 1))):
        raise TableError("is broken, as it has no whole PLY header", "export it again")
    try:
        order, elements = _layout(found[2].decode("latin-1"))
        body = content[found.end() :].removeprefix(found[1])
        if order == "=":  # Text is read as if each number were a binary float64.
            body = np.array(body.replace(b"\x1a", b"").split(), float).tobytes()
        place, read = 0, {}
        for name, (count, properties) in elements.items():
            check_size(count, 1, f"The element {name!r}", "use a subset")
            read[name], place = _element(body, place, count, properties)
    except (LookupError, TypeError, ValueError) as error:
        cause = "it ends early" if "buffer" in str(error) else str(error)[:80]
        raise TableError(f"is broken ({cause})", "export it again") from None
    return read


def vertex_sheet(path: Path) -> Sheet:
    elements = read_ply(path)
    columns = {k: own for k, own in elements.get("vertex", {}).items() if np.ndim(own[:1]) == 1}
    if not columns or not len(next(iter(columns.values()))):
        raise TableError("has no vertices", "export it again")
    if any(map(len, elements.get("face", {}).values())):
        notices.warning(
            f"Only the vertices of {path.name} are read. For its faces, use target=surface."
        )
    return Sheet.of_columns(map(np.asarray, columns.values()), [*columns])


def _layout(header: str) -> tuple[str, dict[str, tuple[int, list[_Property]]]]:
    order: Any = "="
    elements, properties = dict[str, Any](), list[_Property]()
    for kind, *words in filter(None, map(str.split, re.split("[\r\n]", header))):
        if kind == "format":
            order = _ORDERS[words[0]]
        elif kind == "element":
            elements[words[0]] = int(words[1]), (properties := [])
        elif kind == "property":
            *length, dtype = (
                np.dtype("f8" if order == "=" else _TYPES.get(own, own)).newbyteorder(order)
                for own in words[words[0] == "list" : -1]
            )
            properties.append(_Property(words[-1], dtype, length[0] if length else None))
    return order, elements


def _element(
    body: bytes, start: int, count: int, properties: list[_Property]
) -> tuple[dict[str, Any], int]:
    """All at once, if every list is as long as that in the first row."""
    if not (count and properties):
        return {own.name: np.empty(0) for own in properties}, start
    fields, lengths = list[Any](), {}
    for own, value in zip(properties, _row(body, start, properties)[0], strict=True):
        if own.length is not None:
            fields.append((f"{own.name} length", own.length))
            lengths[fields[-1][0]] = len(value)
        fields.append((own.name, own.dtype, np.shape(value)))
    end = start + count * np.dtype(fields).itemsize
    if end <= len(body) or not lengths:
        rows = np.frombuffer(body, fields, count, start)
        if all((rows[name] == length).all() for name, length in lengths.items()):
            return {own.name: rows[own.name] for own in properties}, end
    values = []
    for _ in range(count):
        row, start = _row(body, start, properties)
        values.append(row)
    return {own.name: [row[k] for row in values] for k, own in enumerate(properties)}, start


def _row(body: bytes, place: int, properties: list[_Property]) -> tuple[list[Any], int]:
    values = []
    for own in properties:
        count = 1
        if own.length is not None:
            count = max(0, int(np.frombuffer(body, own.length, 1, place)[0]))
            place += own.length.itemsize
        numbers = np.frombuffer(body, own.dtype, count, place)
        values.append(numbers[0] if own.length is None else numbers)
        place += numbers.nbytes
    return values, place
