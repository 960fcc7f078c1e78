"""MNIST's IDX files, in torchvision's folders and from its mirrors."""

import gzip
import hashlib
import math
import urllib.request
import zlib
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

import numpy as np

from rieszflow.base.errors import InputError
from rieszflow.base.files.atomic import replacing
from rieszflow.base.limits import check_size
from rieszflow.base.settings import notices

# Both sets have the same file names and sizes. These are CRCs of the first image or 100 labels.
_FINGERPRINTS = {
    **dict.fromkeys((0x90A92752, 0x6D0CD7F2, 0x7EB3CD06, 0x11325AE7), "MNIST"),
    **dict.fromkeys((0xF270BEB5, 0xD86FF263, 0x52830860, 0x0FE1CE62), "FashionMNIST"),
}


@dataclass(frozen=True)
class ImageFiles:
    """One split's two files, packed or not, in `root`/`dataset`/raw or in `root` itself.

    torchvision's own loader wants all four files, downloads with no timeout, and keeps a
    truncated file for ever, so only its mirrors and checksums are used.
    """

    dataset: str
    split: str
    root: Path

    @property
    def present(self) -> bool:
        return all(self._find(name) for name in self._names)

    def read(self, mirror: str | None, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        """Images of shape (n, height, width), and their labels. Missing files are downloaded."""
        images, labels = (
            self._read(self._find(name) or self._download(f"{name}.gz", mirror, timeout), axes)
            for name, axes in zip(self._names, (3, 1), strict=True)
        )
        if len(images) != len(labels):
            raise InputError(f"The images and labels in {self.root} differ in number: delete both.")
        return images, labels

    def _read(self, path: Path, axes: int) -> np.ndarray:
        values = _read_idx(path, axes)
        found = _FINGERPRINTS.get(zlib.crc32(values[: 100 if axes == 1 else 1].tobytes()))
        if found not in (None, self.dataset):
            raise InputError(
                f"{path} belongs to {found}, not {self.dataset}: move it to "
                f"{self.root / found / 'raw'}, or set another target.root."
            )
        return values

    @property
    def _names(self) -> tuple[str, str]:
        prefix = "train" if self.split == "train" else "t10k"
        return f"{prefix}-images-idx3-ubyte", f"{prefix}-labels-idx1-ubyte"

    @property
    def _folder(self) -> Path:
        return self.root / self.dataset / "raw"

    def _find(self, name: str) -> Path | None:
        paths = (place / (name + end) for place in (self._folder, self.root) for end in ("", ".gz"))
        return next((path for path in paths if path.is_file()), None)

    def _download(self, name: str, mirror: str | None, timeout: float) -> Path:
        from torchvision import datasets

        listing = getattr(datasets, self.dataset)
        notices.warning(f"Downloading {name} to {self._folder}.")
        reason = ""
        for base in [mirror] if mirror else listing.mirrors:
            try:
                with urllib.request.urlopen(f"{base.rstrip('/')}/{name}", timeout=timeout) as reply:
                    content = reply.read()
                gzip.decompress(content)
            except (OSError, EOFError, ValueError, HTTPException, zlib.error) as error:
                reason = str(error)
                continue
            checksum = hashlib.md5(content, usedforsecurity=False).hexdigest()
            if not mirror and checksum != dict(listing.resources)[name]:
                reason = "wrong checksum"
                continue
            with replacing(self._folder / name) as file:
                file.write(content)
            return self._folder / name
        raise InputError(
            f"Could not download {name} ({reason}). Put it in {self._folder}, or set target.root "
            "or target.mirror."
        )


def _read_idx(path: Path, axes: int) -> np.ndarray:
    damaged = InputError(f"{path} is damaged or not an IDX file: delete it to download it again.")
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            header = file.read(4 + 4 * axes)
            if len(header) != 4 + 4 * axes or header[:4] != bytes([0, 0, 8, axes]):
                raise damaged
            shape = np.frombuffer(header[4:], ">u4").tolist()
            check_size(shape[0], math.prod(shape[1:]), str(path), "use a smaller file")
            values = np.frombuffer(file.read(math.prod(shape) + 1), np.uint8)
    except (OSError, EOFError, zlib.error):
        raise damaged from None
    if values.size != math.prod(shape):
        raise damaged
    return values.reshape(shape)
