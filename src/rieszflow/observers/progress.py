"""One progress bar for the whole flow."""

import time
from collections.abc import Sequence
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from rieszflow.core.schedules import Step
from rieszflow.engine.controller import FlowState, Observer
from rieszflow.schemes.base import Outcome
from rieszflow.storage.history import History, headline

_LOG_SECONDS = 30.0


class ProgressBar(Observer):
    """Shows the time left and the main metric. A log file gets a line twice a minute instead."""

    def __init__(self, history: History, may_end_early: bool) -> None:
        self._left = "at most {} left" if may_end_early else "{} left"
        self.history, self._console = history, Console(stderr=True, highlight=False)
        self._bar = Progress(
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            refresh_per_second=2,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._first: FlowState | None = None

    def flow_began(self, state: FlowState, steps: Sequence[Step]) -> None:
        self._total, self._logged_at = state.step + len(steps), time.monotonic()
        self._task = self._bar.add_task("starting", total=self._total, completed=state.step)
        self._bar.start()

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        name, value = headline(self.history.rows[-1])
        stage = f"t={state.time:.4g}" if state.tau else "preparing"
        text = f"{stage}  {name}={value:.3g}"
        if self._first is None:  # The first step trains longest, so it says little of the rest.
            self._first = state
        else:
            pace = (state.seconds - self._first.seconds) / (state.step - self._first.step)
            left = timedelta(seconds=round(pace * (self._total - state.step)))
            text += f"  {self._left.format(left)}"
        self._bar.update(self._task, completed=state.step, description=text)
        if self._bar.disable and time.monotonic() - self._logged_at > _LOG_SECONDS:
            self._console.print(f"step {state.step}/{self._total}  {text}", markup=False)
            self._logged_at = time.monotonic()

    def flow_ended(self, state: FlowState) -> None:
        if not self._bar.disable:
            self._bar.stop()
