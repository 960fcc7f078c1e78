"""The default optimiser of a step."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.solvers.training.lbfgs import ARMIJO, Pairs, dot, newton_step, with_pair
from rieszflow.solvers.training.preconditioner import Preconditioner

_HISTORY = 6  # Pairs. More do not save an update.
_FIRST_STEP = 0.25  # At most, for each row. With no curvature known, more could overshoot.


class _Point(NamedTuple):
    weights: Tensor
    loss: float
    gradient: Tensor


class QuasiNewton(torch.optim.Optimizer):
    """L-BFGS, preconditioned for each particle, for a loss without noise.

    An update evaluates the loss once. A trial that does not lower it is taken back, and the next
    is at most half as long. Its gradient still improves the estimate of the curvature, which is how
    particles come to rest on the kinks of a Riesz energy.

    Args:
        parameters: The rows of the first are the particles' moves. Any others add further rows.
        lr: The inverse Hessian of the transport cost. No particle gets a larger scale.
        tolerance: It `is_done` when the Newton decrement puts the minimiser within this fraction of
            the weights' norm.
        least_decrease: Or when it predicts a fall of the loss below this.
        resolution: Smaller changes of the loss are rounding, and are judged by the gradients.
        updates: After so many it is done too, and leaves the best weights that it has seen.
    """

    def __init__(
        self, parameters: Iterable[Tensor], lr: float, tolerance: float, least_decrease: float,
        resolution: float, updates: int,
    ) -> None:  # fmt: skip
        super().__init__(parameters, {"lr": lr})
        self.tolerance, self.least_decrease, self.resolution = tolerance, least_decrease, resolution
        self.updates_left, self.is_done = updates, False
        self.residual = 0.0  # The length of the step that is left, over the weights' norm.
        self._pairs: Pairs = []
        self._preconditioner = Preconditioner()
        self._best: _Point | None = None

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        if closure is None:
            raise InputError("The default optimiser needs the loss itself: use 32-bit precision.")
        with torch.enable_grad():
            loss = closure()
        parameters, lr = self.param_groups[0]["params"], self.param_groups[0]["lr"]
        gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in parameters]
        trial = _Point(_as_rows(parameters), float(loss), _as_rows(gradients))
        longest, self.updates_left = self._learn_from(trial), self.updates_left - 1
        if (best := self._best) is None:  # The loss is not even finite, so halve the move.
            _assign(parameters, trial.weights / 2)
            self.is_done = self.updates_left <= 0
            return loss

        step = lr * best.gradient
        if self._pairs:
            step = newton_step(self._pairs, best.gradient, self._preconditioner)
        measures = step.norm(), best.weights.norm(), dot(step, best.gradient)
        length, size, decrement = torch.stack(measures).tolist()
        fraction = longest / length if length > longest else 1.0
        is_solved = fraction * decrement <= max(
            (self.tolerance * size) ** 2 / lr, self.least_decrease
        )
        self.is_done = is_solved or self.updates_left <= 0
        self.residual = length / (size or 1)
        is_trusted = is_solved or not self.is_done  # So small a step needs no check.
        _assign(parameters, best.weights - fraction * is_trusted * step)
        return loss

    def _learn_from(self, trial: _Point) -> float:
        """Keeps the better point, and returns how long the next step may be."""
        if (best := self._best) is None:
            is_finite = math.isfinite(trial.loss) and trial.gradient.isfinite().all()
            self._best = trial if is_finite else None
            return _FIRST_STEP * len(trial.weights) ** 0.5
        move = trial.weights - best.weights
        measures = dot(move, best.gradient), dot(move, trial.gradient), move.norm()
        slope_before, slope_after, length = torch.stack(measures).tolist()
        if not math.isfinite((change := trial.loss - best.loss) + slope_after):
            return length / 2
        y = trial.gradient - best.gradient
        self._pairs = with_pair(self._pairs, move, y, _HISTORY)
        self._preconditioner.update(move, y, self.param_groups[0]["lr"])
        if abs(change) < self.resolution:
            change = (slope_before + slope_after) / 2
        if change > ARMIJO * slope_before:
            return length / 2
        self._best = trial
        return math.inf


def _as_rows(tensors: list[Tensor]) -> Tensor:
    """A copy of all numbers, in rows as wide as those of the first tensor."""
    flats, width = [tensor.flatten().float() for tensor in tensors], tensors[0].shape[-1]
    padding = flats[0].new_zeros(-sum(map(len, flats)) % width)
    return torch.cat([*flats, padding]).view(-1, width)


def _assign(parameters: list[Tensor], rows: Tensor) -> None:
    sizes = [parameter.numel() for parameter in parameters]
    for parameter, flat in zip(parameters, rows.flatten()[: sum(sizes)].split(sizes), strict=True):
        parameter.copy_(flat.view_as(parameter))
