"""Which of a generator's steps becomes the run's result, by the held-out rows."""

from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from rieszflow.applications.samplers.model import Model
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.solvers.task import Outcome, Task

LARGE_CELL = 200  # Rows. Such cells are not overfitted, so there a step need only be no worse.
_PATIENCE = 3  # Steps that may gain nothing. Twice as many where they are kept all the same.


class Gain(NamedTuple):
    """From the `best` score of each held-out row to its score `now`, with its standard error."""

    best: Tensor
    now: Tensor
    mean: float
    error: float

    @classmethod
    def of(cls, best: Tensor, now: Tensor) -> "Gain":
        gains = best - now
        return cls(best, now, float(gains.mean()), float(gains.std()) / len(now) ** 0.5)


def concluded(
    task: Task, state: GenerativeState, model: Model, gain: Gain, losses: tuple[float, ...],
    is_better: bool, is_lenient: bool,
) -> Outcome:  # fmt: skip
    """A run that `is_lenient` also keeps a step that is no worse than chance explains."""
    if state.scores is None:
        state = replace(state, start=state.generator, first_score=float(gain.best.mean()))
    scores, idle = (gain.now, 0) if is_better else (gain.best, state.idle + 1)
    state = replace(state, scores=scores, idle=idle)
    particles, memory = task.particles, state.memory()
    if is_better or (is_lenient and gain.mean > -gain.error):
        state = replace(state, kept_step=task.number, kept_score=float(gain.now.mean()))
        particles, memory = model.kept(state, len(particles), task.energy.kernel)
    return Outcome(particles, memory, losses, converged=idle >= _PATIENCE * (1 + is_lenient))
