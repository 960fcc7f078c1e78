"""Keeps a flow's metrics and snapshots in memory, for the other observers to read."""

import math
import time
from statistics import fmean

from rieszflow.runs.observers.base import Round, RunObserver
from rieszflow.runs.observers.metrics import Metrics
from rieszflow.runs.storage.history import History, Snapshot, snapshot_stride
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.task import Outcome

_AVERAGED_UPDATES = 25  # For one point of a stage's loss curve.


class Recorder(RunObserver):
    def __init__(self, spec: FlowSpec, history: History | None = None) -> None:
        self.metrics, self.history = Metrics(spec), history or History()
        self._taus = [row["tau"] for row in self.history.rows[1:]]
        self.seconds = 0.0  # Spent on the metrics, and so not on the flow.

    def flow_began(self, state: FlowState) -> None:
        self._affordable = self.metrics.purpose.snapshot_numbers // state.particles.numel()
        self._start = state.particles if state.step == 0 else None
        if not self.history.rows:
            self._record(state)

    def round_ended(self, state: FlowState, own: Round, outcome: Outcome) -> None:
        self.history.rows.pop()
        self._start = state.particles if state.step == 0 else None
        self._record(state)
        rows = self.history.stages.setdefault(own.stage, [])
        name = self.metrics.headline
        done = rows[-1]["update"] if rows else 0
        for first in range(0, len(outcome.losses), _AVERAGED_UPDATES):
            block = outcome.losses[first : first + _AVERAGED_UPDATES]
            rows.append({"update": done + first + len(block), "loss": fmean(block), name: math.nan})
        if outcome.losses:
            rows[-1][name] = self.history.rows[-1][name]

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        history, path, began = self.history, self.metrics.path, time.perf_counter()
        if path and self._start is not None:
            history.tracers, self._start = path.seeded(self._start, state.particles), None
        if path and history.tracers and outcome.energy:
            history.tracers = path.advanced(history.tracers, state, outcome.energy.gradient)
        history.snapshots = [shot for shot in history.snapshots if self._keeps(shot, state.step)]
        self._taus.append(state.tau)
        self._record(state)
        self.seconds += time.perf_counter() - began

    def _keeps(self, moment: Snapshot | FlowState, now: int) -> bool:
        stride = snapshot_stride(now, self._affordable)
        return moment.step % stride == 0 or moment.time in self.metrics.spec.save_at

    def _record(self, state: FlowState) -> None:
        self.history.rows.append(self.metrics.row(state, self._taus, self.history.tracers))
        if self._keeps(state, state.step):
            self.history.snapshots = self.history.snapshots_before(state.step)
            self.history.snapshots.append(Snapshot(state.step, state.time, state.particles.cpu()))
