"""Weights & Biases: one run a job, never a prompt, and no failure that stops a flow."""

import os
import sys
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from rieszflow.base.errors import SettingError
from rieszflow.base.settings import Settings
from rieszflow.runs.observers.wandb_link import link
from rieszflow.runs.privacy import has_own_data, numbers_only, settings_only

_LOADED = ("checkpoint", "summary.json", "config.yaml")  # What `rieszflow.load` reads.
_CURVES = {"curves": "metrics.png", "convergence": "convergence.png"}
_PICTURES = {
    "flow": "flow.png",
    "animation": "flow.gif",
    "density": "density.png",
    "samples": "samples.png",
    "calibration": "calibration.png",
}


class Wandb(Settings):
    """The `logger` group. What is left as None or `auto` is for wandb's own settings to say."""

    project: str | None = None
    entity: str | None = None
    group: str | None = None
    name: str | None = None
    tags: list[str] = []
    mode: Literal["auto", "online", "offline"] = "auto"
    data: bool = False
    artifact: bool = False


class Dashboard:
    """Logs metrics against the flow's time, and all else against the count of updates.

    As a context, it ends the W&B run, as failed if the block raises.
    """

    def __init__(self, settings: Wandb) -> None:
        self._settings, self._link, self._timeout = settings, link(), 0.0
        self._may_show = False
        self._axes: dict[str, str | None] = {}
        options = settings.model_dump(exclude={"data", "artifact"})
        self._link.send("check", options=options, argv=sys.argv, pid=os.getpid())

    def __enter__(self) -> "Dashboard":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._link.close(int(kind is not None), self._timeout)

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """wandb's `mode`, the `place` of the run, and the `run_id` that a sweep's agent chose."""
        answer = self._link.answer()
        if key := answer.get("refused"):
            complaint = f"={getattr(self._settings, key)!r} is not allowed: {answer['reason']}."
            raise SettingError(f"logger.{key}", complaint)
        return {"mode": "disabled", "place": {}, "run_id": None, "timeout": 0.0} | answer

    def open(self, run_dir: Path | None, run_id: str, config: dict[str, Any]) -> None:
        if self._settings.artifact and run_dir is None:
            raise SettingError("logger.artifact", " logs the run's folder: give an output_dir.")
        self._may_show = self._settings.data or not has_own_data(config)
        if self._settings.artifact and not self._may_show:
            raise SettingError("logger.artifact", " would send your data: add logger.data=true.")
        config = config if self._may_show else settings_only(config)
        self._timeout = self.resolved["timeout"]
        self._link.send("start", run_id=run_id, folder=run_dir or Path.cwd(), config=config)

    def log_row(self, row: Mapping[str, float]) -> None:
        self._log(row, "time")

    def log_update(self, metrics: Mapping[str, float], update: int) -> None:
        self._log({**metrics, "iteration": update}, "iteration")

    def conclude(self, summary: dict[str, Any], run_dir: Path | None) -> None:
        names = _CURVES | _PICTURES if self._may_show else _CURVES
        summary = summary if self._may_show else numbers_only(summary)
        paths = {key: run_dir / name for key, name in names.items()} if run_dir else {}
        media = {key: path for key, path in paths.items() if path.exists()}
        self._link.send("conclude", summary=summary, media=media)
        if run_dir and self._settings.artifact:
            self._link.send("keep", paths=[run_dir / name for name in _LOADED])

    def _log(self, row: Mapping[str, float], axis: str) -> None:
        for name in row.keys() - self._axes:
            self._axes[name] = None if name == axis else axis
            self._link.send("define", name=name, axis=self._axes[name])
        self._link.send("log", row=dict(row))
