"""Writes tables a part at a time: as text that is safe in a spreadsheet, or as Parquet."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from rieszflow.applications.tables.formats.numerals import NUMBER, PREFIX, SUFFIX
from rieszflow.base.files.atomic import replacing
from rieszflow.base.files.csv_files import FORMULA_START, replacing_table


def write_text_table(
    path: Path, header: list[str] | None, parts: Iterator[pa.Table], delimiter: str,
    whole: pa.Table | None = None,
) -> None:  # fmt: skip
    """In UTF-8, which Excel reads only after a byte-order mark.

    That is written if the `whole` table needs it, or else its first part.
    """
    first, names = next(parts), [pa.array([name], pa.string()) for name in header or ()]
    texts = (*names, *(first if whole is None else whole).columns)
    is_ascii = all(pc.all(pc.string_is_ascii(own), min_count=0).as_py() for own in texts)
    with replacing_table(path) as file:
        file.write(b"" if is_ascii else "\ufeff".encode())
        file.write(_lines(names, delimiter) if names else b"")
        for part in chain([first], parts):
            file.write(_lines(part.columns, delimiter))


def write_parquet(path: Path, parts: Iterator[pa.Table]) -> None:
    from pyarrow import parquet

    first = next(parts)
    with replacing(path) as file, parquet.ParquetWriter(file, first.schema) as writer:
        for part in chain([first], parts):
            writer.write_table(part)


def _lines(columns: Sequence[pa.Array], delimiter: str) -> bytes:
    safe = [_escaped(cells, delimiter) for cells in columns]
    lines = pc.binary_join_element_wise(*safe, delimiter).to_pylist()
    return "".join(f"{line or chr(34) * 2}\n" for line in lines).encode()


def _escaped(cells: pa.Array, delimiter: str) -> pa.Array:
    """Text that a spreadsheet would run gets an apostrophe."""
    signed = pc.match_substring_regex(cells, FORMULA_START)
    harmless = rf"^\s*(?:(?:-{PREFIX})?(?:{'|'.join(NUMBER.values())})(?:{SUFFIX})?|-+)\s*$"
    is_formula = pc.and_not(signed, pc.match_substring_regex(cells, harmless))
    cells = pc.if_else(is_formula, pc.binary_join_element_wise("'", cells, ""), cells)
    # Quoted, a cell stays whole also in a spreadsheet that splits at other marks.
    splits = pc.match_substring_regex(cells, rf'["\n\r;\t{re.escape(delimiter)}]|,\s*[=+@-]')
    if not pc.any(splits).as_py():
        return cells
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(splits, quoted, cells)
