"""Keeps a flow's metrics, snapshots and networks in memory, for the other observers to read."""

from collections.abc import Sequence
from typing import Any

from rieszflow.core.schedules import Step
from rieszflow.engine.controller import FlowState, Observer
from rieszflow.engine.problem import Problem
from rieszflow.observers.metrics import Metrics
from rieszflow.schemes.base import Outcome
from rieszflow.storage.history import History, Snapshot, snapshot_steps


class Recorder(Observer):
    def __init__(self, problem: Problem, history: History | None = None) -> None:
        self.metrics, self.history = Metrics(problem), history or History()
        self._taus = [row["tau"] for row in self.history.rows[1:]]
        self._wanted: set[int] = set()

    def flow_began(self, state: FlowState, steps: Sequence[Step]) -> None:
        few = self.metrics.problem.scheme._makes_samples  # Its path is not what it is run for.
        self._wanted = snapshot_steps(state.step + len(steps), state.particles.numel(), few)
        if steps:  # A run that has converged keeps the snapshots of the longer flow it planned.
            self.history.thin_to(self._wanted, state.step)
        if not self.history.rows:
            self._record(state)

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        self._taus.append(state.tau)
        self._record(state)

    def _record(self, state: FlowState) -> None:
        self.history.rows.append(self.metrics.row(state, self._taus))
        if state.step in self._wanted:
            self.history.snapshots.append(Snapshot(state.step, state.time, state.particles.cpu()))


class NetworkKeeper(Observer):
    def __init__(self) -> None:
        self.networks: dict[int, dict[str, Any]] = {}

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        if outcome.network:
            self.networks[state.step] = outcome.network
