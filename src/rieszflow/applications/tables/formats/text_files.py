"""The content of a text file as UTF-8 with plain line ends, whatever its packing and encoding."""

import gzip
import zlib
from pathlib import Path

import chardet

from rieszflow.applications.tables.formats.options import TableError
from rieszflow.base.limits import MOST_ROWS, MOST_UNPACKED_BYTES
from rieszflow.base.settings import notices

# A few names among numbers are too little text to tell one legacy code page from another.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_CHUNK = 2**24
_END_OF_FILE = b"\x1a"  # Old DOS programs append it.


def read_text(path: Path, encoding: str | None) -> bytes:
    content = _unpacked(path).removesuffix(_END_OF_FILE)
    found = encoding or chardet.detect(content, include_encodings=_ENCODINGS)["encoding"]
    if not found:
        remedy = "save it as CSV, csv.gz, Parquet, xlsx or npy, with that extension"
        raise TableError("is not text, or has NUL bytes", remedy)
    if not (encoding or found.lower().startswith("utf")):
        notices.warning(f"{path.name} is read as {found}. If its names look wrong, set encoding.")
    if found != "utf-8" or not content.isascii():
        try:
            content = content.decode(found).replace("\ufeff", "").encode()
        except (UnicodeError, LookupError):
            raise TableError(f"cannot be read as {found}", "set {group}.encoding") from None
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _unpacked(path: Path) -> bytes:
    is_packed, chunks, lines = path.suffix.lower() == ".gz", list[bytes](), 0
    if not is_packed and path.stat().st_size < 16 * MOST_ROWS:
        return path.read_bytes()  # Small enough to hold, and its rows are counted later.
    try:
        with gzip.open(path) if is_packed else path.open("rb") as file:
            while chunk := file.read(_CHUNK):
                chunks.append(chunk)
                if (lines := lines + chunk.count(b"\n")) > MOST_ROWS + 1:
                    raise TableError(f"has more than {MOST_ROWS:,} rows", "use a subset")
                if len(chunks) * _CHUNK > MOST_UNPACKED_BYTES:
                    raise TableError(f"unpacks to over {MOST_UNPACKED_BYTES:,} B", "use a subset")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise TableError("is a damaged gzip file", "copy or pack it again") from None
    return b"".join(chunks)
