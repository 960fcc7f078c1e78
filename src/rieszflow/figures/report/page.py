"""Puts the page together from its data, its own scripts, and uPlot."""

import json
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import numpy as np

from rieszflow.figures.curves import MetricCurve, Rows, logarithmic_axes, shared_clock
from rieszflow.figures.film import Film
from rieszflow.figures.histograms import Histogram
from rieszflow.figures.report.packed_film import packed_film

_FRAME_BYTES = 2_400_000  # Shared by all of a page's runs.
_TONES = ["converged", "ended", "unconverged", "doubted"]  # A sweep has the last of its runs'.


@dataclass(frozen=True, eq=False)
class ShownRun:
    """A run that was refused has a summary and settings, but no film and no rows.

    In a sweep, runs that differ only in their seed have the same `line`.
    """

    label: str
    verdict: str
    summary: dict[str, Any]
    config: dict[str, Any]
    headline: str = ""
    rows: Rows = ()
    curves: Mapping[str, MetricCurve] = field(default_factory=dict)
    film: Film | None = None
    line: str = ""
    folder: str = ""
    has_page: bool = False


def report_page(
    title: str, verdict: str, runs: Sequence[ShownRun], figures: Mapping[str, bytes],
    orders: Sequence[str] = (), best: int | None = None,
) -> str:  # fmt: skip
    """`figures` are PNG files by their captions, and `best` is a place among the `runs`."""
    lines = [*dict.fromkeys(run.line for run in runs)]
    filmed = [*{run.line: run for run in reversed(runs) if run.film}.values()]
    budget = _FRAME_BYTES // max(1, len(filmed))
    settings = [flattened(run.config) for run in runs]
    data = {
        "title": title,
        "verdict": verdict,
        "tone": max((_tone(run.summary) for run in runs), key=_TONES.index),
        "orders": orders,
        "best": best,
        "lines": lines,
        "runs": [_run(run, lines.index(run.line), budget * (run in filmed)) for run in runs],
        "charts": _charts(runs, lines),
        "figures": {caption: b64encode(png).decode() for caption, png in figures.items()},
        "result": flattened(runs[0].summary | {"warnings": None}),
        "settings": {k: v for k, v in settings[0].items() if all(s.get(k) == v for s in settings)},
    }
    # With no "<" in the data, no user's text can end the script element that holds it.
    payload = json.dumps(data, allow_nan=False).replace("<", "\\u003c")

    def content(name: str) -> str:
        return payload if name == "data" else (files(__package__) / name).read_text("utf-8")

    return re.sub(r"\{\{(.+?)\}\}", lambda mark: content(mark[1]), content("page.html"))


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


def mean_curves(runs: Sequence[ShownRun], name: str) -> dict[str, MetricCurve]:
    """For each line, the mean over its seeds."""
    curves: dict[str, list[MetricCurve]] = {}
    for run in runs:
        if name in run.curves and len(run.curves[name].times):
            curves.setdefault(run.line, []).append(run.curves[name])
    return {line: MetricCurve.mean(seeds) for line, seeds in curves.items()}


def _tone(summary: Mapping[str, Any]) -> str:
    if summary["status"] != "finished" or summary.get("warnings"):
        return "doubted"
    reason = summary.get("stop_reason", "t_end")
    return {"converged": "converged", "t_end": "ended"}.get(reason, "unconverged")


def _run(run: ShownRun, line: int, budget: int) -> dict[str, Any]:
    """Without a budget of bytes, its pictures are left to its own page."""
    film, score = run.film if budget else None, run.summary.get(run.headline)
    return {
        "label": run.label,
        "line": line,
        "folder": run.folder,
        "link": f"./{quote(run.folder)}/report.html" if run.has_page else None,
        "verdict": run.verdict,
        "warnings": run.summary.get("warnings", []),
        "score": run.summary["status"] if score is None else f"{run.headline} {score:.3g}",
        "seconds": f"{run.summary.get('train_seconds', 0):.1f}",
        "film": film and packed_film(film, budget),
        "columns": [_histogram(histogram) for histogram in film.histograms] if film else [],
    }


def _charts(runs: Sequence[ShownRun], lines: list[str]) -> list[dict[str, Any]]:
    charts = []
    for name in dict.fromkeys(name for run in runs for name in run.curves):
        if not (means := mean_curves(runs, name)):
            continue
        curves = [
            {"line": lines.index(line), "times": _rounded(curve.times)}
            | {
                "values": _rounded(curve.values),
                "band": curve.band and [*map(_rounded, curve.band)],
            }
            for line, curve in means.items()
        ]
        until = runs[0].summary.get(f"{name}_until") if len(runs) == 1 else None
        axes = {"clock": shared_clock(means.values()), "log": logarithmic_axes(means.values())}
        charts.append({"name": name, "curves": curves, "until": until, **axes})
    return charts


def _rounded(numbers: np.ndarray) -> list[float]:
    return [float(f"{number:.6g}") for number in numbers]


def _histogram(histogram: Histogram) -> dict[str, Any]:
    shares = {key: getattr(histogram, key).round(4).tolist() for key in ("data", "result")}
    centres = (histogram.edges[1:] + histogram.edges[:-1]) / 2
    names = {"name": histogram.name, "note": histogram.note, "levels": histogram.levels}
    return {"centres": centres.tolist(), **names, **shares}
