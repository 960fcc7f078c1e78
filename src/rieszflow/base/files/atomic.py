"""Writes that leave the old file or the whole new one, never a part."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from rieszflow.base.settings import notices

# Windows refuses to replace a file while a virus scanner or an indexer has it open.
_WAITS = (0.01, 0.05, 0.2)


@contextlib.contextmanager
def replacing(path: Path, spare: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is written and on disk.

    While another program holds `path`, as a spreadsheet does on Windows, it goes to `spare`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        was_held = spare is not None and spare.exists()
        try:
            _replace(partial, path, () if was_held else _WAITS)
        except PermissionError:
            if spare is None:
                raise
            if not was_held:
                notices.warning(
                    f"{path.name} is open in another program, so {spare.name} is written instead."
                )
            partial.replace(spare)
        else:
            if spare:
                spare.unlink(missing_ok=True)
    except OSError as error:
        if error.filename in (None, str(partial)):  # A failed write names no file.
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def _replace(source: Path, path: Path, waits: tuple[float, ...]) -> None:
    for seconds in waits:
        try:
            source.replace(path)
        except PermissionError:
            time.sleep(seconds)
        else:
            return
    source.replace(path)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
