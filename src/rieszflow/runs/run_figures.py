"""What the figures and the report show of a run, whether it has just ended or lies in a sweep."""

import math
from base64 import b64encode
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import torch

from rieszflow.base.files.atomic import replacing, write_text
from rieszflow.figures import curves, snapshots
from rieszflow.figures.curves import MetricCurve
from rieszflow.figures.densities import density_figure
from rieszflow.figures.film import Film
from rieszflow.figures.report.page import ShownRun, report_page
from rieszflow.figures.snapshots import ignoring_missing_letters, png
from rieszflow.problem.domains.region import Region
from rieszflow.problem.target import Kind, Target
from rieszflow.runs.purposes import named_purpose
from rieszflow.runs.sampling.base import SampleQuality
from rieszflow.runs.storage.history import History
from rieszflow.runs.storage.schema import SetupFile
from rieszflow.runs.verdict import headline_of, verdict

_SAMPLES, _CALIBRATION, _DENSITY = "New samples", "Calibration on held-out rows", "The density"
_FILES = {_SAMPLES: "samples.png", _CALIBRATION: "calibration.png", _DENSITY: "density.png"}


class Page(str):
    """A report's HTML, which a notebook shows in a frame of its own."""

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" style="width:100%;height:720px;border:0"'
        return f'<iframe srcdoc="{escape(self)}" {frame}></iframe>'

    def __repr__(self) -> str:
        return f"<a report of {len(self):,} characters>"


@dataclass(frozen=True, eq=False)
class View:
    """`arrays` are those of trajectory.npz. The history needs no snapshots."""

    summary: dict[str, Any]
    setup: SetupFile
    history: History
    arrays: dict[str, np.ndarray]
    target: Target | None
    region: Region | None
    quality: SampleQuality = field(default_factory=SampleQuality)
    density_grids: Callable[[], dict[str, np.ndarray]] = dict

    @cached_property
    def density(self) -> dict[str, np.ndarray]:
        """The arrays of a diffusion's figure. They take seconds, so they wait until needed."""
        return self.arrays if "density_times" in self.arrays else self.density_grids()

    @property
    def kind(self) -> Kind:
        return self.target.kind if self.target else Kind()

    @property
    def verdict(self) -> list[str]:
        purpose, rows = named_purpose(self.setup.purpose), self.history.rows
        return [*verdict(self.summary, purpose, self.kind, rows[0]["energy"] if rows else math.nan)]

    @cached_property
    def film(self) -> Film:
        arrays, target = self.arrays, self.target
        times, particles = (torch.from_numpy(arrays[key]) for key in ("times", "particles"))
        film = self.kind.film(times, particles, target, arrays.get("support"))
        film = self.region.film(film, particles, target) if self.region else film
        film = replace(
            film, exact=arrays.get("exact"), key_times=self.setup.config.get("save_at") or ()
        )
        if named_purpose(self.setup.purpose).clock == "step":
            return replace(film, times=arrays.get("steps", film.times), clock="step")
        return film

    def shown(self, label: str) -> ShownRun:
        purpose, rows, summary = named_purpose(self.setup.purpose), self.history.rows, self.summary
        headline = headline_of(summary)
        names = sorted(purpose.curve_names(rows[-1]), key=lambda name: name != headline)
        if summary.get("scheme") == "particle":  # It takes no JKO steps.
            names = [name for name in names if name not in ("radial_error", "mmd2_jko")]
        until = {"path_error": summary.get("path_error_until", math.inf)}
        lines = {
            name: MetricCurve.of(
                [row for row in rows if row["time"] <= until.get(name, math.inf)],
                purpose.clock,
                name,
            )
            for name in names
        }
        for stage, own in self.history.stages.items():
            for name in (name for row in own[:1] for name in row if name != "update"):
                lines[f"{stage}: {name}"] = MetricCurve.of(own, "update", name)
        config, text = self.setup.config, " ".join(self.verdict)
        return ShownRun(label, text, summary, config, headline, rows, lines, self.film)

    def page(self, figures: Mapping[str, bytes], name: str = "") -> Page:
        """The `name` tells it from the other runs of a sweep."""
        functional = self.setup.config["functional"].get("_target_", "Functional")
        subject = self.target.source if self.target else functional.rpartition(".")[2]
        shown = self.shown(f"{self.summary.get('scheme', 'unfinished')} scheme")
        title = f"{name or 'rieszflow'}: {subject}, {shown.label}"
        return Page(report_page(title, shown.verdict, [shown], figures))

    @ignoring_missing_letters
    def sample_figures(self) -> dict[str, bytes]:
        quality, figures = self.quality, {}
        if quality.samples is not None and quality.nearest is not None:
            figures[_SAMPLES] = self.kind.sample_figure(quality.samples, quality.nearest)
        if quality.calibration and quality.calibration.names:
            figures[_CALIBRATION] = quality.calibration.figure()
        if self.density:
            figures[_DENSITY] = density_figure(self.density)
        return {caption: png(figure) for caption, figure in figures.items() if figure}

    @ignoring_missing_letters
    def card(self) -> str:
        """The verdict and the picture, for a notebook."""
        lines = (escape(line) for line in (*self.verdict, *self.summary.get("warnings", ())))
        picture = b64encode(png(snapshots.snapshot_figure(self.film), dpi=70)).decode()
        return f'<p>{"<br>".join(lines)}</p><img alt="" src="data:image/png;base64,{picture}">'

    @ignoring_missing_letters
    def write(self, run_dir: Path, name: str) -> None:
        sizes, film = MetricCurve.of(self.history.rows[1:], "time", "tau"), self.film
        lines = {**self.shown("").curves, **({"tau": sizes} if film.clock == "time" else {})}
        snapshots.write_snapshots(film, run_dir / "flow.png")
        snapshots.write_animation(film, run_dir / "flow.gif")
        curves.write_curves(lines, run_dir / "metrics.png")
        figures = self.sample_figures()
        for caption, content in figures.items():
            with replacing(run_dir / _FILES[caption]) as file:
                file.write(content)
        write_text(run_dir / "report.html", self.page(figures, name))
