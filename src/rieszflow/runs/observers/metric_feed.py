"""Feeds the flow's metrics to whoever logs or monitors them."""

import math
from collections.abc import Mapping

from rieszflow.runs.observers.base import Round, RunObserver
from rieszflow.runs.observers.dashboard import Dashboard
from rieszflow.runs.storage.history import History
from rieszflow.solvers.fits import Fits
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.task import Outcome

_UNTHINNED_STEPS = 1000  # Each further so many are logged more sparsely.


class MetricFeed(RunObserver):
    """Hands each new row of the history to the loggers, the dashboard and the callbacks."""

    def __init__(
        self, fits: Fits, history: History, headline: str, dashboard: Dashboard | None
    ) -> None:
        self._fits, self._history, self._headline = fits, history, headline
        self._dashboard, self._logged_step = dashboard, -1
        self._loggers = [*fits.loggers]  # W&B's own joins them later, for the updates only.

    def flow_began(self, state: FlowState) -> None:
        self._fits.metrics, self._logged_step = self._history.rows[-1], state.step or -1

    def round_ended(self, state: FlowState, own: Round, outcome: Outcome) -> None:
        row = self._fits.metrics = self._history.rows[-1]
        self._fits.log({f"{own.stage}/{self._headline}": row[self._headline]}, self._fits.updates)

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        self._fits.metrics = self._history.rows[-1]
        if self._logged_step < 0:  # Only now is the start final, as stages replace it.
            self._log(self._history.rows[0])
        if state.step % (1 + state.step // _UNTHINNED_STEPS) == 0:
            self._log(self._history.rows[-1])

    def flow_ended(self, state: FlowState) -> None:
        if self._history.rows[-1]["step"] > self._logged_step:
            self._log(self._history.rows[-1])

    def _log(self, row: Mapping[str, float]) -> None:
        self._logged_step = int(row["step"])
        known = {name: value for name, value in row.items() if not math.isnan(value)}
        if self._dashboard:
            self._dashboard.log(known, "time")
        del known["step"]
        for logger in self._loggers:
            logger.log_metrics(known, self._logged_step)
            logger.save()
