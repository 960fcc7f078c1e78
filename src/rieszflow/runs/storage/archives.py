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
    """From a new archive of the checked members, as no checksum covers the old one's headers."""
    if (members := _verified_members(path)) is None:
        return torch.load(path, map_location="cpu", weights_only=True)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as fresh:
        for name, content in members.items():
            fresh.writestr(name, content)
    buffer.seek(0)
    return torch.load(buffer, map_location="cpu", weights_only=True)


def _verified_members(path: Path) -> dict[str, bytes] | None:
    """None for a file without checksums, as earlier releases wrote if torch was told so."""
    with zipfile.ZipFile(path) as stored:
        members = stored.infolist()
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise zipfile.BadZipFile(path)  # So nothing unpacks beyond its size.
        if not any(member.CRC for member in members):
            return None
        return {member.filename: stored.read(member) for member in members}
