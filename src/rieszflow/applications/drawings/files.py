"""Reads a picture as ink, or in colour."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError
from PIL.TiffImagePlugin import BITSPERSAMPLE, PHOTOMETRIC_INTERPRETATION

from rieszflow.base.errors import InputError
from rieszflow.base.limits import MOST_PIXELS
from rieszflow.base.settings import notices

_UNSAFE = ("EPS", "WMF")  # These are programs, which Pillow would have another one run.


def read_ink(path: Path, invert: bool = False) -> np.ndarray:
    """Darkness from 0 to 1, or lightness with `invert`, upright. What is transparent has no ink."""
    with opened_picture(path) as image:
        if getattr(image, "is_animated", False) and image.format != "MPO":  # That is a preview.
            notices.warning(f"{path.name} has several frames or pages. The first is read.")
        tags = dict(getattr(image, "tag_v2", {}))
        lightness, opacity = _tones(ImageOps.exif_transpose(image), tags)
    return (lightness if invert else 1 - lightness) * opacity


def read_colours(path: Path, least_side: int) -> Image.Image:
    """Upright in RGB, on white paper. A large JPEG is read only as finely as is needed."""
    with opened_picture(path) as image:
        image.draft(None, (2 * least_side, 2 * least_side))
        tags, upright = dict(getattr(image, "tag_v2", {})), ImageOps.exif_transpose(image)
        if _is_deep(upright):
            lightness, opacity = _tones(upright, tags)
            tones = 255 * (1 - (1 - lightness) * opacity)
            return Image.fromarray(tones.round().astype(np.uint8)).convert("RGB")
        paper = Image.new("RGBA", upright.size, "white")
        return Image.alpha_composite(paper, upright.convert("RGBA")).convert("RGB")


@contextlib.contextmanager
def opened_picture(path: Path) -> Iterator[Image.Image]:
    """What goes wrong in the block is explained too, as Pillow reads pixels late."""
    too_large = InputError(f"{path} has more than {MOST_PIXELS:,} pixels: scale it down.")
    Image.init()
    try:
        # Pillow warns of sizes within our own limit.
        # Given a path, it maps a TIFF into memory, and scrambles one that is turned.
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as file,
            Image.open(file, formats=[own for own in Image.ID if own not in _UNSAFE]) as image,
        ):
            if image.width * image.height > MOST_PIXELS:
                raise too_large
            yield image
    except Image.DecompressionBombError:
        raise too_large from None
    except FileNotFoundError:
        raise InputError(f"{path} does not exist: check target.path.") from None
    except InputError:
        raise
    except UnidentifiedImageError:
        cause = "Pillow does not know its format"
        raise InputError(f"{path} is not a readable picture ({cause}): save it as PNG.") from None
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not a readable picture ({error}): save it as PNG.") from None


def _is_deep(image: Image.Image) -> bool:
    return image.mode.startswith("I") or image.mode == "F"


def _tones(image: Image.Image, tags: dict[int, Any]) -> tuple[np.ndarray, np.ndarray | float]:
    if _is_deep(image):
        # Pillow's conversion to 8 bits would clip these, not scale them.
        values = np.asarray(image, np.float32)
        white = 1 if image.mode == "F" else 2 ** min(16, *tags.get(BITSPERSAMPLE, (16,))) - 1
        opaque = values != image.info.get("transparency", -1)
        tones = np.clip(np.nan_to_num(values) / max(white, values.max()), 0, 1)
        # Pillow undoes a TIFF's WhiteIsZero only up to 8 bits.
        return 1 - tones if tags.get(PHOTOMETRIC_INTERPRETATION) == 0 else tones, opaque
    if not image.has_transparency_data:
        return np.asarray(image.convert("L"), np.float32) / 255, 1.0
    tones = np.asarray(image.convert("RGBA").convert("LA"), np.float32) / 255
    return tones[..., 0], tones[..., 1]
