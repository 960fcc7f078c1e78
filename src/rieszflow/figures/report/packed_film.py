"""A film in few enough bytes for a page: each coordinate is 16 bits between its cloud's ends."""

import base64
from typing import Any

import numpy as np

from rieszflow.figures.film import Film, mosaic

_FRAME_POINTS = (20, 12_000)  # At least and at most.
_LAST_FRAME_SHARE = 0.15  # Of the bytes, so that the result may have more points.


def packed_film(film: Film, budget: int) -> dict[str, Any]:
    shown = {"kind": film.kind, "clock": film.clock, "times": film.times.tolist()}
    return shown | (_images if film.kind == "images" else _points)(film, budget)


def _images(film: Film, budget: int) -> dict[str, Any]:
    side = max(1, int((budget / (len(film.times) + 1) / film.frames[0, 0].size) ** 0.5))
    grids = (mosaic(own[: side**2]) for own in (*film.frames, film.target) if own is not None)
    *frames, target = (
        {"width": grid.shape[1], "colours": grid[0, 0].size, "pixels": _text(255 * grid, "u1")}
        for grid in grids
    )
    return {"frames": frames, "target": target}


def _points(film: Film, budget: int) -> dict[str, Any]:
    """A table's own columns follow the coordinates of its first view, for the reader to choose."""
    view, frames, target, times = film.limits(), film.frames, film.target, film.times
    limits = view
    labels = [film.labels[0] or "x", film.labels[1] or "y", "z"][: view.shape[1]]
    # One or two columns are themselves the first view.
    levels = [own.levels for own in film.histograms if not film.table][:2] + [None] * 3
    if film.table and film.histograms and target is not None:
        frames, target = np.dstack([frames, film.table[0]]), np.hstack([target, film.table[1]])
        low, high = np.quantile(np.concatenate([*film.table[0], film.table[1]]), [0, 1], 0)
        margin = np.where(high > low, 0.05 * (high - low), np.maximum(1, np.abs(high)))
        limits = np.concatenate([view, [low - margin, high + margin]], 1)
        labels += [histogram.name for histogram in film.histograms]
        levels = [None, None, *(histogram.levels for histogram in film.histograms)]
    point = 2 * limits.shape[1]
    shared = budget * (1 - _LAST_FRAME_SHARE) / (len(times) + 1)
    count = int(np.clip(shared / point, *_FRAME_POINTS))
    last = max(count, int(budget * _LAST_FRAME_SHARE) // point)
    if film.line_width:  # A line needs all its vertices, so it gets fewer frames.
        count = last = min(frames.shape[1], budget // (2 * point))
        kept = np.unique(np.linspace(0, len(times) - 1, budget // (point * count), dtype=int))
        frames, times, target = frames[kept, :: -(-frames.shape[1] // count)], times[kept], None

    lines = [] if film.support is None or film.exact is not None else film.support.tolist()
    exact: Any = [] if film.exact is None else film.exact[:, :: 1 + film.exact.shape[1] // count]
    return {
        "times": times.tolist(),
        "axes": [
            {"label": label, "low": low, "high": high, "levels": names}
            for label, (low, high), names in zip(labels, limits.T.tolist(), levels, strict=False)
        ],
        "frames": [*(_packed(frame[:count]) for frame in frames[:-1]), _packed(frames[-1][:last])],
        "target": None if target is None else _packed(target[:count]),
        "support": [
            [[float(f"{v:.8g}") for v in p] if np.isfinite(p).all() else None for p in own]
            for own in lines
        ],
        "exact": [*map(_packed, exact)],
        "walls": None if film.walls is None else _packed(film.walls.clip(*view)),
        "corners": None if film.walls is None else film.walls.shape[1],
        "lineWidth": film.line_width,
        "radiusOfOne": film.radius_among(1),
        "toScale": film.to_scale,
        "inverted": film.inverted,
    }


def _packed(points: np.ndarray) -> dict[str, Any]:
    points = np.nan_to_num(points.reshape(-1, points.shape[-1]))
    low, high = points.min(0), points.max(0)
    codes = _text(65535 * ((points - low) / np.where(high > low, high - low, 1)), "<u2")
    return {"low": low.tolist(), "high": high.tolist(), "codes": codes}


def _text(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.round().astype(dtype).tobytes()).decode()
