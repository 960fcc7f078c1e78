"""Reads a folder of pictures as one array."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageOps

from rieszflow.applications.drawings.files import opened_picture, read_colours
from rieszflow.base.errors import InputError
from rieszflow.base.limits import check_size
from rieszflow.base.settings import notices

_LONGEST = 64  # By default. Larger images take many times as long, and need far more examples.
_GREY = 2  # Of 255: colours that differ no more are a JPEG's rounding.


class Pictures(NamedTuple):
    """Bytes of shape (n, height, width) or (n, 3, height, width), and their subfolders' names."""

    pixels: np.ndarray
    labels: list[str]


def read_folder(folder: Path, size: tuple[int, int] | None) -> Pictures:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: check target.path.")
    sizes, strays = dict[Path, tuple[int, int]](), list[Path]()
    for path in _visible_files(folder):
        try:
            with opened_picture(path) as image:
                is_turned = image.getexif().get(ExifTags.Base.Orientation, 1) > 4
                is_turned &= image.format != "TIFF"  # Whose size Pillow gives upright.
                sizes[path] = image.size if is_turned else image.size[::-1]
        except InputError:
            strays.append(path)
    size = size or _usual_size([*sizes.values()])
    check_size(len(sizes), size[0] * size[1], "The pictures", "lower target.size, or use fewer")
    pictures = {}
    for path in sizes:
        try:
            pictures[path] = read_cropped(path, size)
        except InputError:  # Its header was whole, and the rest is not.
            strays.append(path)
    if not pictures:
        raise InputError(f"{folder} has no PNG, JPEG or other pictures: choose another.")
    if strays:
        names = ", ".join(repr(str(path.relative_to(folder))) for path in sorted(strays)[:3])
        notices.warning(
            f"Passed over {len(strays):,} files that are no readable pictures: {names}."
        )
    pixels = np.stack([*pictures.values()])
    if np.ptp(pixels, axis=1).max() <= _GREY:
        pixels = pixels[:, 1]
    places = (path.relative_to(folder).parts for path in pictures)
    return Pictures(pixels, [parts[0] if len(parts) > 1 else "" for parts in places])


def read_cropped(path: Path, size: tuple[int, int]) -> np.ndarray:
    """Shape (3, height, width): the largest middle part that has those proportions."""
    image = ImageOps.fit(read_colours(path, max(size)), size[::-1], Image.Resampling.LANCZOS)
    return np.asarray(image).transpose(2, 0, 1)


def _visible_files(folder: Path) -> list[Path]:
    """Hidden files, and the copies that a Mac adds to an archive, are nobody's pictures."""
    hidden = re.compile(r"(^|/)(\.|__MACOSX)")
    found = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in found if not hidden.search(path.relative_to(folder).as_posix()))


def _usual_size(sizes: list[tuple[int, int]]) -> tuple[int, int]:
    height, width = np.median(sizes or [(1, 1)], 0)
    scale = min(1, _LONGEST / max(height, width))
    return max(1, round(scale * height)), max(1, round(scale * width))
