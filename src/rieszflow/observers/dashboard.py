"""Weights & Biases: one run a job, never a prompt, and no failure that stops a flow."""

import math
import os
import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from rieszflow.core.errors import SettingError
from rieszflow.core.schedules import Step
from rieszflow.core.settings import Settings
from rieszflow.engine.controller import FlowState, Observer
from rieszflow.engine.problem import Stage
from rieszflow.observers.wandb_link import link
from rieszflow.schemes.base import Outcome
from rieszflow.storage.history import History

_LOSSES_PER_STEP = 10
_MOST_ROWS = 1000
_MEDIA = {
    "flow": "flow.png",
    "curves": "metrics.png",
    "animation": "flow.gif",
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


class Dashboard(Observer):
    """Logs metrics against the flow's time, and the inner loss against the count of updates.

    As a context, it ends the W&B run, as failed if the block raises.
    """

    def __init__(self, settings: Wandb) -> None:
        self._settings, self._link, self._history = settings, link(), History()
        self._planned, self._end, self._timeout = 0, 0.0, 0.0
        self._link.send("check", options=settings.model_dump(), argv=sys.argv, pid=os.getpid())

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

    def open(self, run_dir: Path, run_id: str, config: dict[str, Any], history: History) -> None:
        self._history, self._timeout = history, self.resolved["timeout"]
        self._link.send("start", run_id=run_id, folder=run_dir, config=config)
        for name, axis in (("time", None), ("iteration", None), ("inner/*", "iteration")):
            self._link.send("define", name=name, axis=axis)

    def flow_began(self, state: FlowState, steps: Sequence[Step]) -> None:
        self._planned, self._end = state.step + len(steps), steps[-1].end if steps else state.time
        for name in self._history.rows[0].keys() - {"time"}:
            self._link.send("define", name=name, axis="time")

    def round_ended(self, state: FlowState, stage: Stage, number: int, outcome: Outcome) -> None:
        self._link.send("define", name=f"{stage.name}/*", axis=f"{stage.name}/update")
        rows, count = self._history.stages[stage.name], len(outcome.losses)
        for row in (own for own in rows if rows[-1]["update"] - own["update"] < count):
            known = {f"{stage.name}/{k}": v for k, v in row.items() if not math.isnan(v)}
            self._link.send("log", row=known)

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        if state.step == 1:  # Only now is the start final, as stages replace it.
            self._link.send("log", row=self._history.rows[0])
        stride = 1 + max(self._planned, state.step) // _MOST_ROWS
        if state.step % stride and state.time < self._end and not state.converged:
            return
        count = len(outcome.losses)
        for index in reversed(range(count - 1, -1, -max(5, count // _LOSSES_PER_STEP))):
            row = {"iteration": state.iterations - count + index + 1}
            self._link.send("log", row=row | {"inner/loss": outcome.losses[index]})
        self._link.send("log", row=self._history.rows[-1])

    def conclude(self, summary: dict[str, Any], run_dir: Path | None) -> None:
        paths = {key: run_dir / name for key, name in _MEDIA.items()} if run_dir else {}
        media = {key: path for key, path in paths.items() if path.exists()}
        self._link.send("conclude", summary=summary, media=media)
