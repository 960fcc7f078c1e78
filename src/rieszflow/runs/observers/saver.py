"""Writes the checkpoint and metrics.csv as the flow goes."""

import math
import time

from rieszflow.runs.observers.base import Round, RunObserver
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.storage.history import History, write_metrics
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.task import Outcome

_CHEAP_STEP_SECONDS = 3.0
_WORK_PER_SAVING = 10  # A large state is saved less often, so that saving stays a small part.


class Saver(RunObserver):
    """Saves after steps that train, and every few seconds of a flow whose steps train nothing."""

    def __init__(self, checkpoint: Checkpoint, history: History, keep_networks: bool) -> None:
        self.checkpoint, self.history, self.keep_networks = checkpoint, history, keep_networks
        self._due, self._whole_step, self._saved_step = -math.inf, -1, -1

    def flow_began(self, state: FlowState) -> None:
        self._save(state)

    def round_ended(self, state: FlowState, own: Round, outcome: Outcome) -> None:
        self._save(state)
        if rows := self.history.stages[own.stage]:
            write_metrics(self.checkpoint.run_dir / "stages" / f"{own.stage}.csv", rows)

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        if outcome.network and self.keep_networks:
            self.checkpoint.save_network(state.step, outcome.network)
        if time.monotonic() > self._due + (0 if outcome.losses else _CHEAP_STEP_SECONDS):
            self._save(state)
        self._whole_step = state.step

    def flow_ended(self, state: FlowState) -> None:
        # A step whose records could not all be written must not become the saved state.
        if state.step == self._whole_step != self._saved_step:
            self._save(state)

    def _save(self, state: FlowState) -> None:
        began = time.monotonic()
        self.checkpoint.save_state(state, self.history)
        write_metrics(self.checkpoint.run_dir / "metrics.csv", self.history.rows)
        pause = _WORK_PER_SAVING * (time.monotonic() - began)
        self._due, self._saved_step = time.monotonic() + pause, state.step
