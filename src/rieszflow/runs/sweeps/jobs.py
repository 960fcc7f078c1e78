"""Reads the runs in a sweep's folder, and finds the settings in which they differ."""

import csv
import json
import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np
import torch
import yaml
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.base.units import from_user
from rieszflow.figures.report.page import ShownRun, flattened
from rieszflow.pairsums.discrepancy import mmd2
from rieszflow.runs.run_figures import View
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.storage.history import History, read_metrics
from rieszflow.runs.storage.migrations import migrated_summary
from rieszflow.runs.verdict import unfinished

# These groups and keys say how a flow is followed. All others say which flow it is.
_METHOD = (
    *("scheme", "network", "training", "schedule", "sums", "trainer", "callbacks", "tau"),
    *("n_particles", "seed", "save_at", "keep_networks", "progress"),
)
Content = TypeVar("Content")
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Job:
    """`varied` has its settings in which the runs differ. One that was refused has no `view`."""

    folder: Path
    name: str
    label: str
    varied: dict[str, str]
    config: dict[str, Any]
    summary: dict[str, Any]
    view: View | None

    @property
    def is_finished(self) -> bool:
        return self.view is not None and self.summary["status"] == "finished"

    @property
    def problem(self) -> str:
        """The same for all runs that follow the same flow."""
        return _label({k: v for k, v in self.varied.items() if k.split(".")[0] not in _METHOD})

    def method(self, *without: str) -> str:
        """The rest of its label, but for its seed and these keys."""
        keys = [key for key in self.varied if key.split(".")[0] in _METHOD]
        return _label({key: self.varied[key] for key in keys if key not in ("seed", *without)})

    @cached_property
    def particles(self) -> Tensor:
        """The last, in the flow's units."""
        assert self.view is not None
        units = self.view.target.units if self.view.target else None
        return from_user(torch.from_numpy(self.view.arrays["particles"][-1]), units)

    @cached_property
    def shown(self) -> ShownRun:
        run = ShownRun(self.label, unfinished(self.summary), self.summary, self.config)
        run = self.view.shown(self.label) if self.view else run
        line = _label({key: value for key, value in self.varied.items() if key != "seed"})
        has_page = (self.folder / "report.html").exists()
        line = line or "all seeds" if "seed" in self.varied else self.label
        return replace(run, line=line, folder=self.name, has_page=has_page)


def read_jobs(sweep_dir: Path) -> list[Job]:
    folders = sorted(
        (path.parent for path in sweep_dir.rglob("summary.json") if path.parent != sweep_dir),
        key=lambda folder: (len(str(folder)), folder),
    )
    if not folders:
        raise InputError(f"{sweep_dir} has no runs inside it: name the folder of a sweep (-m).")
    configs = [_read(folder / "config.yaml", _yaml) for folder in folders]
    varied = _varied(configs)
    names = [folder.relative_to(sweep_dir).as_posix() for folder in folders]
    labels = [*map(_label, varied)]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{name}: {own}".rstrip(": ") for name, own in zip(names, labels, strict=True)]
    parts = zip(folders, names, labels, varied, configs, strict=True)
    jobs = [Job(*settings, *_results(settings[0])) for settings in parts]
    # Under several kernels, each run's own D² has another meaning.
    if any(key == "r" or key.startswith("kernel") for own in varied for key in own):
        for job in jobs:
            if job.is_finished and job.view and job.view.target:
                y = job.view.target.measure
                common = mmd2(job.particles, y.points, y_weights=y.weights, method="auto", seed=0)
                job.summary["mmd2_common"] = float(common)
    return jobs


def grouped(jobs: Iterable[Job], key: Callable[[Job], Key]) -> dict[Key, list[Job]]:
    groups: dict[Key, list[Job]] = {}
    for job in jobs:
        groups.setdefault(key(job), []).append(job)
    return groups


def _results(folder: Path) -> tuple[dict[str, Any], View | None]:
    summary = migrated_summary(_read(folder / "summary.json", _json))
    if not (folder / "trajectory.npz").exists():
        return summary, None
    checkpoint, rows = Checkpoint(folder), _read(folder / "metrics.csv", read_metrics)
    (start, target), setup = checkpoint.load_measures(), checkpoint.load_setup()
    history = History(rows, stages=checkpoint.load_progress().stages)
    arrays = _read(folder / "trajectory.npz", _arrays)
    return summary, View(summary, setup, history, arrays, target, start.region)


def _read(path: Path, read: Callable[[Path], Content]) -> Content:
    try:
        return read(path)
    except (OSError, ValueError, TypeError, EOFError, BadZipFile, csv.Error, yaml.YAMLError):
        raise InputError(f"{path} is missing or damaged: move that run out of the sweep.") from None


def _json(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_text("utf-8")))


def _yaml(path: Path) -> dict[str, Any]:
    return dict(yaml.safe_load(path.read_text("utf-8")))


def _arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path) as arrays:
        return dict(arrays)


def _varied(configs: list[dict[str, Any]]) -> list[dict[str, str]]:
    """For each run, the settings in which the runs differ; a differing class hides its keys."""
    flat = [flattened(config) for config in configs]
    values = {key: {own.get(key) for own in flat} for other in flat for key in other}
    keys = [key for key in values if len(values[key]) > 1]
    keys = [key for key in keys if key != "kernel.r" and not key.startswith("logger")]
    if all(own.get("target.path") == own.get("domain.path") for own in flat):
        keys = [key for key in keys if key != "target.path"]  # A mesh is its own target.
    classes = {key for key in keys if None not in values[key]}
    shown = [k for k in keys if k.split(".")[0] not in classes or len(values[k] - {None}) > 1]
    return [{key: _brief(own[key]) for key in shown if key in own} for own in flat]


def _label(settings: dict[str, str]) -> str:
    return " ".join(f"{key}={value}" for key, value in settings.items())


def _brief(value: str) -> str:
    if value.startswith("rieszflow.kernels."):  # As in the `kernel` group.
        value = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", value)
    return value.rsplit(".", 1)[1].lower() if value.startswith("rieszflow.") else value
