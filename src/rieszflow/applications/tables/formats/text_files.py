"""The content of a text file as UTF-8 with plain line ends, whatever its packing and encoding."""

import codecs
import gzip
import zlib
from pathlib import Path

from rieszflow.applications.tables.formats.options import TableError
from rieszflow.base.limits import MOST_ROWS, MOST_UNPACKED_BYTES
from rieszflow.base.settings import notices

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_GZIP = b"\x1f\x8b"
_HEAD = 4096
_STRAY_NULS = 3  # A binary file has more in its head.
_CHUNK = 2**24
_END_OF_FILE = b"\x1a"  # Old DOS programs append it.


def read_text(path: Path, encoding: str | None) -> bytes:
    content = _unpacked(path)
    is_ascii = content.isascii()
    encoding = encoding or _encoding(content[:_HEAD] if is_ascii else content, path.name)
    if encoding != "utf-8" or not is_ascii:
        try:
            content = content.decode(encoding).replace("\ufeff", "").encode()
        except (UnicodeError, LookupError):
            raise TableError(f"cannot be read as {encoding}", "set {group}.encoding") from None
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.replace(_END_OF_FILE, b"") if _END_OF_FILE in content else content


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as raw:
        is_packed = raw.peek(2).startswith(_GZIP)
        if not is_packed and path.stat().st_size < 2 * MOST_ROWS * 8:
            return path.read_bytes()  # Small enough to hold, and its rows are counted later.
        file, chunks, lines = gzip.GzipFile(fileobj=raw) if is_packed else raw, list[bytes](), 0
        try:
            while chunk := file.read(_CHUNK):
                chunks.append(chunk)
                if (lines := lines + chunk.count(b"\n")) > MOST_ROWS + 1:
                    raise TableError(f"has more than {MOST_ROWS:,} rows", "use a subset")
                if is_packed and len(chunks) * _CHUNK > MOST_UNPACKED_BYTES:
                    raise TableError(f"unpacks to over {MOST_UNPACKED_BYTES:,} B", "use a subset")
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise TableError("is a damaged gzip file", "copy or pack it again") from None
    return b"".join(chunks)


def _encoding(content: bytes, name: str) -> str:
    head = content[:_HEAD]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    if 0 < head.count(0) <= _STRAY_NULS and head.count(b"\n") > _STRAY_NULS:
        line = 1 + head.count(b"\n", 0, head.index(0))
        raise TableError(f"is not text, as line {line} has a NUL byte", "remove that")
    if b"\0" in head or head.startswith((b"PK\3\4", b"\x80", _GZIP)):
        raise TableError("is not text", "save it as CSV, Parquet, xlsx or npy, with that extension")
    try:
        content.decode()
    except UnicodeDecodeError:
        notices.warning(
            f"{name} is not UTF-8 and is read as Windows-1252. If its column names look wrong, "
            "save it as UTF-8."
        )
        return "cp1252"
    return "utf-8"
