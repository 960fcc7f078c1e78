"""L-BFGS with halving, for the steps' optimiser and for `minimize`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

_ARMIJO = 1e-4  # The fraction of the linear prediction by which a trial must lower the loss.
ROUNDING = 3e-8  # Relative, of an energy in float32. Smaller changes are judged by the gradients.

Pairs = list[tuple[Tensor, Tensor, float]]
"""Each has a move s, the change y of the gradient over it, and ⟨s, y⟩."""

Matrix = Callable[[Tensor], Tensor]


class Point(NamedTuple):
    weights: Tensor
    loss: float
    gradient: Tensor
    is_free: Tensor | None = None  # Whether each row ends its next step off the atoms.


@dataclass(eq=False)
class Lbfgs:
    """The best point so far, and what the trials have shown of the curvature.

    A trial that does not lower the loss is taken back, and the next is at most half as long.
    """

    resolution: float  # Smaller changes of the loss are rounding.
    history: int = 6  # Pairs. More do not save a step's optimiser an update.
    pairs: Pairs = field(default_factory=list)
    best: Point | None = None
    longest: float = math.inf

    def learn_from(self, trial: Point) -> float:
        """Returns by how much the trial lowered the loss, or 0 if it is taken back."""
        if (best := self.best) is None:
            if math.isfinite(trial.loss) and trial.gradient.isfinite().all():
                self.best = trial
            return 0.0
        s, y = trial.weights - best.weights, trial.gradient - best.gradient
        measures = dot(s, best.gradient), dot(s, trial.gradient), s.norm()
        slope_before, slope_after, length = torch.stack(measures).tolist()
        self.longest = length / 2
        if not math.isfinite((change := trial.loss - best.loss) + slope_after):
            return 0.0
        if best.is_free is not None and trial.is_free is not None:
            s, y = (rows.mul_(best.is_free & trial.is_free) for rows in (s, y))
        if (product := float(dot(s, y))) > 0:  # Else the loss is not convex along this pair.
            self.pairs = [*self.pairs, (s, y, product)][-self.history :]
        change = (slope_before + slope_after) / 2 if abs(change) < self.resolution else change
        if change > min(0, _ARMIJO * slope_before):
            return 0.0
        self.best, self.longest = trial, math.inf
        return -change

    def newton_step(self, preconditioner: Matrix, gradient: Tensor) -> Tensor:
        """H⁻¹ · gradient by the two-loop recursion, from a multiple of the preconditioner."""
        if not self.pairs:
            return preconditioner(gradient)
        step, alphas = gradient.clone(), []
        for s, y, product in reversed(self.pairs):
            alphas.append(dot(s, step) / product)
            step.addcmul_(y, alphas[-1], value=-1)
        _, y, product = self.pairs[-1]
        step = preconditioner(step).mul_(product / dot(y, preconditioner(y)))
        for (s, y, product), alpha in zip(self.pairs, reversed(alphas), strict=True):
            step.addcmul_(s, alpha - dot(y, step) / product)
        return step

    def fraction(self, length: float) -> float:
        """The part of a step of that length which the next trial may take."""
        return 1.0 if length <= self.longest else self.longest / length


def dot(a: Tensor, b: Tensor) -> Tensor:
    # Not BLAS, whose rounding depends on where in memory a resumed run's tensors lie.
    return (a * b).sum()
