"""Compares the runs in a sweep's folder."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml

from rieszflow.base.errors import InputError
from rieszflow.base.files.atomic import write_text
from rieszflow.base.files.csv_files import as_text, write_csv
from rieszflow.base.units import from_user
from rieszflow.figures.report.page import ShownRun, flattened, report_page
from rieszflow.figures.snapshots import ignoring_missing_letters
from rieszflow.pairsums.discrepancy import mmd2
from rieszflow.runs import sweep_figures
from rieszflow.runs.run_figures import View
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.storage.history import History, read_metrics
from rieszflow.runs.storage.migrations import migrated_summary
from rieszflow.runs.verdict import of_sweep, unfinished


@ignoring_missing_letters
def compare(sweep_dir: Path) -> str:
    """Write the table, figures and report into the folder, and return a short table as text."""
    folders = sorted(
        (path.parent for path in sweep_dir.rglob("summary.json") if path.parent != sweep_dir),
        key=lambda folder: (len(str(folder)), folder),
    )
    if not folders:
        raise InputError(f"{sweep_dir} has no runs inside it: name the folder of a sweep (-m).")
    configs = [_read(folder / "config.yaml", yaml.safe_load) for folder in folders]
    varied = _varied(configs)
    names = [str(folder.relative_to(sweep_dir)) for folder in folders]
    labels = [" ".join(f"{key}={value}" for key, value in own.items()) for own in varied]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{name}: {own}".rstrip(": ") for name, own in zip(names, labels, strict=True)]
    is_mixed = any(key == "r" or key.startswith("kernel") for own in varied for key in own)
    runs = [_load(*parts, is_mixed) for parts in zip(folders, labels, configs, strict=True)]

    results = [
        {"run": name, **{key: _number_or_text(value) for key, value in own.items()}, **run.summary}
        | {"warnings": " ".join(run.summary.get("warnings", ()))}
        for name, own, run in zip(names, varied, runs, strict=True)
    ]
    columns = list(dict.fromkeys(key for result in results for key in result if key != "versions"))
    cells = ([as_text(result.get(key)) for key in columns] for result in results)
    write_csv(sweep_dir / "comparison.csv", columns, cells)
    verdict = of_sweep(runs)
    title = f"rieszflow: {sweep_dir.resolve().name}"
    write_text(sweep_dir / "report.html", report_page(title, verdict, runs))
    if moved := [run for run in runs if len(run.rows) > 1]:
        sweep_figures.write_figures(moved, sweep_dir)
    width = max(map(len, labels))
    lines = [f"{run.label:{width}}  {_outcome(run)}" for run in runs]
    return "\n".join(lines + [verdict] * any("mmd2_common" in run.summary for run in runs))


def _load(folder: Path, label: str, config: dict[str, Any], is_mixed: bool) -> ShownRun:
    """In a sweep that `is_mixed` of several kernels, each run's own D² has another meaning."""
    summary = migrated_summary(_read(folder / "summary.json", json.loads))
    if not (folder / "trajectory.npz").exists():
        return ShownRun(label, unfinished(summary), summary, config)
    checkpoint, rows = Checkpoint(folder), read_metrics(folder / "metrics.csv")
    (start, target), setup = checkpoint.load_measures(), checkpoint.load_setup()
    history = History(rows, stages=checkpoint.load_progress().stages)
    with np.load(folder / "trajectory.npz") as arrays:
        if is_mixed and target and summary["status"] == "finished":
            x, y = (
                from_user(torch.from_numpy(arrays["particles"][-1]), target.units),
                target.measure,
            )
            summary["mmd2_common"] = float(
                mmd2(x, y.points, y_weights=y.weights, method="auto", seed=0)
            )
        return View(summary, setup, history, dict(arrays), target, start.region).shown(label)


def _read(path: Path, parse: Any) -> dict[str, Any]:
    try:
        return dict(parse(path.read_text("utf-8")))
    except (OSError, ValueError, TypeError, yaml.YAMLError):
        raise InputError(f"{path} is missing or damaged: move that run out of the sweep.") from None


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


def _brief(value: str) -> str:
    if value.startswith("rieszflow.kernels."):  # As in the `kernel` group.
        value = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", value)
    return value.rsplit(".", 1)[1].lower() if value.startswith("rieszflow.") else value


def _number_or_text(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value


def _outcome(run: ShownRun) -> str:
    if run.summary["status"] != "finished" or not run.rows:
        return str(run.summary["status"])
    value, seconds = run.rows[-1][run.headline], run.summary["train_seconds"]
    common = (
        f", mmd2_common {run.summary['mmd2_common']:.3g}" if "mmd2_common" in run.summary else ""
    )
    return f"{run.headline} {value:.3g}{common} in {seconds:.1f} s"
