"""The default optimiser of a step. A deep network has its subclass in `gauss_newton.py`."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.solvers.training.lbfgs import Lbfgs, Point, dot
from rieszflow.solvers.training.preconditioner import along_kinks, by_stiffness

FIRST_STEP = 0.25  # At most, of the move. With no curvature known, more could overshoot.

Landings = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""From weights and a gradient step to the proximal step, and the rows that this puts on atoms."""


class QuasiNewton(torch.optim.Optimizer):
    """L-BFGS for a loss without noise. An update evaluates the loss once.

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
        self.tolerance, self._search = tolerance, Lbfgs(resolution)
        self._landings, self._has_kinks = landings, has_kinks
        self.updates_left, self.is_done = updates, False
        self.residual: float | None = None  # The step that is left, over the whole move.

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        if closure is None:
            raise InputError("The default optimiser needs the loss itself: use 32-bit precision.")
        with torch.enable_grad():
            loss = closure()
        parameters, search = self.param_groups[0]["params"], self._search
        gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in parameters]
        trial = Point(_as_rows(parameters), float(loss), _as_rows(gradients))
        self._learn_from(trial)
        self.updates_left -= 1
        self.is_done = self.updates_left <= 0
        if (best := search.best) is None:  # The loss is not even finite, so halve the move.
            _assign(parameters, trial.weights / 2)
            return loss

        step, is_solved = self._proposal(best)
        self.is_done |= is_solved
        is_trusted = is_solved or not self.is_done  # So small a step needs no check.
        _assign(parameters, best.weights - is_trusted * step)
        return loss

    def _learn_from(self, trial: Point) -> None:
        self._search.learn_from(self._proximal(trial))

    def _proposal(self, best: Point) -> tuple[Tensor, bool]:
        """The step from the best weights, and whether those are near enough to the minimiser."""
        search, lr = self._search, self.param_groups[0]["lr"]
        step = self._row_step(search)
        measures = step.norm(), best.weights.norm(), best.gradient.norm(), dot(step, best.gradient)
        length, size, force, decrement = torch.stack(measures).tolist()
        if not search.pairs:
            search.longest = min(search.longest, FIRST_STEP * len(step) ** 0.5)
        move = max(size, self.tolerance * lr * force)  # At rest on a kink, the weights tend to 0.
        self.residual = length / (size or 1)
        fraction = search.fraction(length)
        return fraction * step, fraction * decrement <= (self.tolerance * move) ** 2 / lr

    def _proximal(self, point: Point) -> Point:
        """With the gradient that a proximal step stands for."""
        if not self._landings:
            return point
        step, is_held = self._landings(point.weights, (lr := self.defaults["lr"]) * point.gradient)
        return point._replace(gradient=step / lr, is_free=~is_held)

    def _row_step(self, search: Lbfgs) -> Tensor:
        assert search.best
        (_, _, gradient, is_free), lr = search.best, self.param_groups[0]["lr"]
        if not search.pairs:
            return lr * gradient
        matrix = along_kinks(search.pairs, lr) if self._has_kinks else by_stiffness(search.pairs)
        if is_free is None:
            return search.newton_step(matrix, gradient)
        return search.newton_step(matrix, gradient * is_free).where(is_free, lr * gradient)


def _as_rows(tensors: list[Tensor]) -> Tensor:
    """A copy of all numbers, in rows as wide as those of the first tensor."""
    flats, width = [tensor.flatten().float() for tensor in tensors], (1, *tensors[0].shape)[-1]
    padding = flats[0].new_zeros(-sum(map(len, flats)) % width)
    return torch.cat([*flats, padding]).view(-1, width)


def unflattened(rows: Tensor, parameters: list[Tensor]) -> list[Tensor]:
    """Views of the rows, shaped like the parameters."""
    sizes = [parameter.numel() for parameter in parameters]
    flats = rows.view(-1)[: sum(sizes)].split(sizes)
    return [flat.view_as(parameter) for parameter, flat in zip(parameters, flats, strict=True)]


def _assign(parameters: list[Tensor], rows: Tensor) -> None:
    for parameter, values in zip(parameters, unflattened(rows, parameters), strict=True):
        parameter.copy_(values)
