"""report.html: one self-contained page for a run or a sweep."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from rieszflow.core.atomic import write_text
from rieszflow.figures.curves import Rows, curve, metric_names, spans_decades
from rieszflow.figures.film import Film, mosaic
from rieszflow.figures.histograms import Histogram

_FRAME_BYTES = 2_400_000  # Shared by all of a page's runs.


@dataclass(frozen=True, eq=False)
class ShownRun:
    """A run that was refused has a summary and settings, but no film and no rows."""

    label: str
    summary: dict[str, Any]
    config: dict[str, Any]
    rows: Rows = ()
    film: Film | None = None
    figures: Mapping[str, Path] = field(default_factory=dict)


def write_report(title: str, runs: Sequence[ShownRun], path: Path) -> None:
    data = {
        "title": title,
        "runs": [
            {
                "label": run.label,
                "warnings": run.summary.get("warnings", []),
                "result": flattened(run.summary | {"warnings": None}),
                "settings": flattened(run.config),
                "film": run.film and _film(run.film, _FRAME_BYTES // len(runs)),
                "figures": {
                    title: base64.b64encode(path.read_bytes()).decode()
                    for title, path in run.figures.items()
                },
                "columns": [_histogram(h) for h in run.film.histograms] if run.film else [],
            }
            for run in runs
        ],
        "charts": _charts(runs),
    }
    # With no "<" in the data, no user's text can end the script element that holds it.
    payload = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    page, script = (
        (files(__package__) / f"report.{end}").read_text("utf-8") for end in ("html", "js")
    )
    write_text(path, page.replace("/*SCRIPT*/", script).replace("/*DATA*/", payload))


def flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """Dotted keys, with values as text."""
    flat: dict[str, str] = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.")
        elif value is not None:
            name = prefix[:-1] if key == "_target_" else f"{prefix}{key}"
            flat[name] = f"{value:.6g}" if isinstance(value, float) else str(value)[:500]
    return flat


def _charts(runs: Sequence[ShownRun]) -> list[dict[str, Any]]:
    charts = []
    for name in dict.fromkeys(name for run in runs if run.rows for name in metric_names(run.rows)):
        curves = {
            i: curve(run.rows, name)
            for i, run in enumerate(runs)
            if run.rows and name in run.rows[-1]
        }
        times, values = zip(*curves.values(), strict=True)
        lines = [
            {
                "run": i,
                "points": [
                    [float(f"{number:.5g}") for number in point] for point in zip(*xy, strict=True)
                ],
            }
            for i, xy in curves.items()
        ]
        log = [spans_decades(times, 300), spans_decades(values, 20)]
        charts.append({"name": name, "lines": lines, "log": log})
    return charts


def _histogram(histogram: Histogram) -> dict[str, Any]:
    shares = {key: getattr(histogram, key).round(4).tolist() for key in ("data", "result")}
    ends = histogram.edges[[0, -1]].tolist()
    return {"name": histogram.name, "note": histogram.note, "ends": ends, **shares}


def _film(film: Film, budget: int) -> dict[str, Any]:
    shown: dict[str, Any] = {"kind": film.kind, "times": film.times.tolist()}
    slots = len(film.times) + 1
    if film.kind == "images":
        side = max(1, int((budget / slots / film.frames[0, 0].size) ** 0.5))
        grids = [
            mosaic(images[: side**2])
            for images in (*film.frames, film.target)
            if images is not None
        ]
        *mosaics, target = (
            {"width": g.shape[1], "colours": g[0, 0].size, "pixels": _packed(255 * g, "u1")}
            for g in grids
        )
        return shown | {"frames": mosaics, "target": target}

    limits, count = film.limits(), max(20, min(12_000, budget // (4 * slots)))
    frames = film.frames
    if film.line_width:  # A line needs all its vertices, so it gets fewer frames.
        count = min(frames.shape[1], budget // 12)
        kept = np.unique(np.linspace(0, len(frames) - 1, max(2, budget // (4 * count) - 1)).round())
        frames = frames[kept.astype(int), :: -(-frames.shape[1] // count)]
        shown["times"] = film.times[kept.astype(int)].tolist()

    def placed(points: np.ndarray) -> np.ndarray:
        return np.asarray((points - limits[0]) / (limits[1] - limits[0]))

    def packed(points: np.ndarray) -> str:
        return _packed(65535 * placed(points[:count]).clip(0, 1), "<u2")

    radius = film.radius_among(min(count, film.frames.shape[1]))
    support: Any = [] if film.support is None else placed(film.support).round(4)
    return shown | {
        "frames": [packed(frame) for frame in frames],
        "target": None if film.target is None else packed(film.target),
        "support": [
            [p if np.isfinite(p).all() else None for p in lines.tolist()] for lines in support
        ],
        "walls": None
        if film.walls is None
        else _packed(65535 * placed(film.walls).clip(0, 1), "<u2"),
        "corners": None if film.walls is None else film.walls.shape[1],
        "lineWidth": film.line_width and film.line_width / np.ptp(limits[:, 0]),
        "limits": limits.tolist(),
        "labels": film.labels,
        "radius": radius and radius / np.ptp(limits[:, 0]),
        "toScale": film.to_scale,
        "inverted": film.inverted,
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.round().astype(dtype).tobytes()).decode()
