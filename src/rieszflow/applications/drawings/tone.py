"""A picture's black point, white point and gamma, as shares of its full range of lightness."""

import numpy as np

from rieszflow.base.errors import InputError
from rieszflow.base.settings import notices

_JUDGED_PIXELS = 1_000_000
_STRAY = 1e-5  # The share of the pixels at each end that may be specks.
_NARROW = 0.5  # A smaller range of tones is spread.
_PAPER_SHARE = 0.4  # Of the pixels, which at least lie on the paper.
_GRAIN = 3.5  # Deviations of the paper's tone that still count as paper.
_COARSEST = 0.35  # Of the range. Light tones that vary more are a part of the picture.
_BINS = 64


def toned(
    ink: np.ndarray, black: float | None, white: float | None, gamma: float, inverted: bool
) -> np.ndarray:
    """Points that are None are found, with a notice. `inverted` ink is lightness."""

    def turned(low: float, high: float) -> tuple[float, float]:
        return (low, high) if inverted else (1 - high, 1 - low)

    found = turned(*_ink_range(ink))
    low, high = (
        own if given is None else given for own, given in zip(found, (black, white), strict=True)
    )
    if not low < high:
        raise InputError(f"target.black={low:.3g} must be below target.white={high:.3g}: set both.")
    if (low, high) != (black or 0, 1 if white is None else white):
        notices.warning(
            f"The picture's tones are spread from black at {low:.3g} to white at {high:.3g}. To "
            "keep them, set target.black=0 and target.white=1."
        )
    if (low, high, gamma) == (0, 1, 1):
        return ink
    # From the ink, whose paper then is 0 exactly.
    empty, full = np.array(turned(low, high), np.float32)
    ink = ((ink - empty) / (full - empty)).clip(0, 1)
    return ink ** (1 / gamma) if inverted else 1 - (1 - ink) ** (1 / gamma)


def _ink_range(ink: np.ndarray) -> tuple[float, float]:
    """The ink that counts as none, and that which counts as full."""
    few = np.random.default_rng(0).choice(ink.ravel(), min(ink.size, _JUDGED_PIXELS), replace=False)
    least, most = np.quantile(few, [_STRAY, 1 - _STRAY], method="nearest").tolist()
    if least == most:
        least, most = float(ink.min()), float(ink.max())
    empty, full = (least, most) if most - least < _NARROW else (0.0, 1.0)
    counts, edges = np.histogram(few, _BINS, (least, most))
    top = int(counts.argmax())
    peak = float(np.median(few[(few >= edges[top]) & (few <= edges[top + 1])]))
    # No ink lies on the light side of the paper's tone, so that side shows its grain.
    paper = peak + _GRAIN * float(np.sqrt(np.mean((few[few <= peak] - peak) ** 2)))
    is_even = paper - least < _COARSEST * (most - least)
    return (paper if is_even and np.mean(few <= paper) >= _PAPER_SHARE else empty), full
