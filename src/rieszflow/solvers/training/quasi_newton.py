"""The default optimiser of a step."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.solvers.training.lbfgs import ARMIJO, Pairs, dot, loss_change, newton_step, with_pair
from rieszflow.solvers.training.preconditioner import along_kinks, by_stiffness

_HISTORY = 6  # Pairs. More do not save an update.
_FIRST_STEP = 0.25  # At most, for each row. With no curvature known, more could overshoot.


class _Point(NamedTuple):
    weights: Tensor
    loss: float
    gradient: Tensor
    is_free: Tensor  # Whether each row ends its next step off the atoms.


Landings = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""From weights and a gradient step to the proximal step, and the rows that this puts on atoms."""


class QuasiNewton(torch.optim.Optimizer):
    """L-BFGS for a loss without noise.

    An update evaluates the loss once. A trial that does not lower it is taken back, and the next
    is at most half as long. Its gradient still improves the estimate of the curvature.

    Args:
        parameters: The rows of the first are the particles' moves. Any others add further rows.
        lr: The inverse Hessian of the transport cost. No particle gets a larger scale.
        tolerance: It `is_done` when the Newton decrement puts the minimiser within this fraction of
            the weights' norm.
        resolution: Smaller changes of the loss are rounding, and are judged by the gradients.
        updates: After so many it is done too, and leaves the best weights that it has seen.
        landings: For the kinks at the target's atoms.
        has_kinks: Whether the loss may have others, along which particles are to slide.
    """

    def __init__(
        self, parameters: Iterable[Tensor], lr: float, tolerance: float, resolution: float,
        updates: int, landings: Landings | None = None, has_kinks: bool = True,
    ) -> None:  # fmt: skip
        super().__init__(parameters, {"lr": lr})
        self.tolerance, self.resolution = tolerance, resolution
        self._landings, self._has_kinks = landings, has_kinks
        self.updates_left, self.is_done = updates, False
        self.residual = 0.0  # The length of the step that is left, over the weights' norm.
        self._pairs: Pairs = []
        self._best: _Point | None = None

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        if closure is None:
            raise InputError("The default optimiser needs the loss itself: use 32-bit precision.")
        with torch.enable_grad():
            loss = closure()
        parameters, lr = self.param_groups[0]["params"], self.param_groups[0]["lr"]
        gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in parameters]
        weights, gradient = _as_rows(parameters), _as_rows(gradients)
        trial = _Point(weights, float(loss), gradient, torch.ones_like(weights[:, :1]).bool())
        if self._landings:
            step, is_held = self._landings(weights, lr * gradient)
            trial = trial._replace(gradient=step / lr, is_free=~is_held)
        longest, self.updates_left = self._learn_from(trial), self.updates_left - 1
        if (best := self._best) is None:  # The loss is not even finite, so halve the move.
            _assign(parameters, trial.weights / 2)
            self.is_done = self.updates_left <= 0
            return loss

        step = lr * best.gradient
        if self._pairs:
            precondition = (
                along_kinks(self._pairs, lr) if self._has_kinks else by_stiffness(self._pairs)
            )
            free = newton_step(self._pairs, best.gradient * best.is_free, precondition)
            step = free.where(best.is_free, step)
        measures = step.norm(), best.weights.norm(), best.gradient.norm(), dot(step, best.gradient)
        length, size, force, decrement = torch.stack(measures).tolist()
        fraction = longest / length if length > longest else 1.0
        move = max(size, self.tolerance * lr * force)  # At rest on a kink, the weights tend to 0.
        is_solved = fraction * decrement <= (self.tolerance * move) ** 2 / lr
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
        is_free, y = best.is_free & trial.is_free, trial.gradient - best.gradient
        self._pairs = with_pair(self._pairs, move * is_free, y * is_free, _HISTORY)
        if (
            loss_change(change, (slope_before, slope_after), self.resolution)
            > ARMIJO * slope_before
        ):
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
