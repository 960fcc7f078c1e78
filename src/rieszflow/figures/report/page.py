"""Puts the page together from its data, its own scripts, and uPlot."""

import json
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from rieszflow.figures.curves import MetricCurve, Rows, shared_clock, spans_decades
from rieszflow.figures.film import Film
from rieszflow.figures.histograms import Histogram
from rieszflow.figures.report.packed_film import packed_film

_FRAME_BYTES = 2_400_000  # Shared by all of a page's runs.


@dataclass(frozen=True, eq=False)
class ShownRun:
    """A run that was refused has a summary and settings, but no film and no rows."""

    label: str
    verdict: str
    summary: dict[str, Any]
    config: dict[str, Any]
    headline: str = ""
    rows: Rows = ()
    curves: Mapping[str, MetricCurve] = field(default_factory=dict)
    film: Film | None = None
    figures: Mapping[str, bytes] = field(default_factory=dict)


def report_page(title: str, verdict: str, runs: Sequence[ShownRun]) -> str:
    packed = [_run(run, _FRAME_BYTES // len(runs)) for run in runs]
    data = {"title": title, "verdict": verdict, "runs": packed, "charts": _charts(runs)}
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


def _run(run: ShownRun, budget: int) -> dict[str, Any]:
    return {
        "label": run.label,
        "verdict": run.verdict,
        "isFinished": run.summary["status"] == "finished",
        "warnings": run.summary.get("warnings", []),
        "result": flattened(run.summary | {"warnings": None}),
        "settings": flattened(run.config),
        "film": run.film and packed_film(run.film, budget),
        "figures": {k: b64encode(content).decode() for k, content in run.figures.items()},
        "columns": [_histogram(h) for h in run.film.histograms] if run.film else [],
    }


def _charts(runs: Sequence[ShownRun]) -> list[dict[str, Any]]:
    charts = []
    for name in dict.fromkeys(name for run in runs for name in run.curves):
        curves = {i: run.curves[name] for i, run in enumerate(runs) if name in run.curves}
        _, times, values = zip(*curves.values(), strict=True)
        if not any(map(len, times)):
            continue
        lines = [
            {"run": i, "points": [[float(f"{number:.6g}") for number in own] for own in both]}
            for i, (_, *both) in curves.items()
        ]
        clocks = shared_clock(curves.values())
        log = [spans_decades(times, 300), spans_decades(values, 20)]
        charts.append({"name": name, "clock": clocks, "lines": lines, "log": log})
    return charts


def _histogram(histogram: Histogram) -> dict[str, Any]:
    shares = {key: getattr(histogram, key).round(4).tolist() for key in ("data", "result")}
    centres = (histogram.edges[1:] + histogram.edges[:-1]) / 2
    return {"name": histogram.name, "note": histogram.note, "centres": centres.tolist(), **shares}
