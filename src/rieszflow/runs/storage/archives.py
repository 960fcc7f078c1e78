"""torch's files are zip archives with checksums, which `torch.load` itself does not look at."""

import io
import zipfile
from pathlib import Path
from typing import Any

import torch

from rieszflow.base.files.atomic import replacing


def write_archive(path: Path, content: dict[str, Any]) -> None:
    # Through memory, because torch reports a full disk as an obscure RuntimeError.
    buffer, before = io.BytesIO(), torch.serialization.get_crc32_options()
    torch.serialization.set_crc32_options(True)
    try:
        torch.save(content, buffer)
    finally:
        torch.serialization.set_crc32_options(before)
    with replacing(path) as file:
        file.write(buffer.getbuffer())


def read_archive(path: Path) -> dict[str, Any]:
    return torch.load(verified(path), map_location="cpu", weights_only=True)


def verified(path: Path) -> io.BytesIO:
    """The members, each checked, in a new archive: no checksum covers the old one's headers."""
    with zipfile.ZipFile(path) as stored, zipfile.ZipFile(buffer := io.BytesIO(), "w") as fresh:
        for member in stored.infolist():
            if member.compress_type != zipfile.ZIP_STORED:  # So nothing unpacks beyond its size.
                raise zipfile.BadZipFile(member.filename)
            fresh.writestr(member.filename, stored.read(member))
    buffer.seek(0)
    return buffer
