"""One progress bar for the whole flow."""

import math
import time
from datetime import timedelta
from html import escape
from importlib import import_module

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from rieszflow.base.limits import MOST_STEPS
from rieszflow.runs.observers.base import Round, RunObserver
from rieszflow.runs.storage.history import History
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.task import Outcome

_LOG_SECONDS = 30.0
_NOTEBOOK_SECONDS = 0.25


class ProgressBar(RunObserver):
    """Shows the time left and the main metric. A log file gets a line twice a minute instead."""

    def __init__(self, history: History, spec: FlowSpec, headline: str) -> None:
        self._problem, self._headline = spec, headline
        self._left = "at most {} left" if spec.ends_by_itself else "{} left"
        self.history, self._console = history, Console(stderr=True, highlight=False)
        self._bar = Progress(
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            refresh_per_second=2,
            transient=True,
            disable=self._console.is_jupyter or not self._console.is_terminal,
        )
        self._first: tuple[str, int, float] | None = None

    def flow_began(self, state: FlowState) -> None:
        self._logged_at = time.monotonic()
        self._task = self._bar.add_task("starting", total=self._total(state), completed=state.step)
        self._bar.start()
        self._cell = None
        if self._console.is_jupyter:  # rich's own bar would need ipywidgets.
            self._cell = import_module("IPython.display").display(
                self._html(), raw=True, display_id=True
            )

    def round_ended(self, state: FlowState, own: Round, outcome: Outcome) -> None:
        self._show(f"{own.stage} round", own.number, own.total, own.stage, state.seconds)

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        self._show("step", state.step, self._total(state), f"t={state.time:.4g}", state.seconds)

    def _total(self, state: FlowState) -> int:
        """The schedule's forecast, or fewer if steps of the latest size would reach the end."""
        pace, schedule = self._problem.pace, self._problem.schedule
        left = schedule.count(pace) - state.step
        at_this_size = (pace.t_end - state.time) / state.tau if state.tau else math.inf
        left = min(left, at_this_size) if left > 0 else at_this_size
        return state.step + math.ceil(min(left, MOST_STEPS) - 1e-6)

    def _show(self, unit: str, done: int, total: int, text: str, seconds: float) -> None:
        text += f"  {self._headline}={self.history.rows[-1][self._headline]:.3g}"
        if self._first is None or self._first[0] != unit:  # The first trains longest.
            self._first = unit, done, seconds
        else:
            pace = (seconds - self._first[2]) / (done - self._first[1])
            text += f"  {self._left.format(timedelta(seconds=round(pace * (total - done))))}"
        self._bar.update(self._task, total=total, completed=done, description=text)
        if self._cell and time.monotonic() - self._logged_at > _NOTEBOOK_SECONDS:
            self._cell.update(self._html(), raw=True)
            self._logged_at = time.monotonic()
        elif self._bar.disable and time.monotonic() - self._logged_at > _LOG_SECONDS:
            self._console.print(f"{unit} {done}/{total}  {text}", markup=False)
            self._logged_at = time.monotonic()

    def _html(self) -> dict[str, str]:
        (task,) = self._bar.tasks
        bar = f'<progress value="{task.completed}" max="{task.total}"></progress>'
        return {"text/html": f"{bar} {task.completed}/{task.total} {escape(task.description)}"}

    def flow_ended(self, state: FlowState) -> None:
        if self._cell:
            done = self._bar.tasks[0].completed
            self._bar.update(self._task, total=done, description=f"{state.seconds:.1f} s")
            self._cell.update(self._html(), raw=True)
        if not self._bar.disable:
            self._bar.stop()
