"""The explicit step of a flow whose steps are not fixed. It lands particles on atoms.

Adaptive steps take the Runge–Kutta–Chebyshev method of second order (Sommeijer, Shampine and
Verwer, 1997). With s stages it is stable for steps of up to 0.65 s² over the largest curvature of
F, where s Euler steps reach 2s. That suits gradient flows, whose Jacobians have real eigenvalues.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.solvers.memory import State
from rieszflow.solvers.task import Outcome, Task

_STABLE = 0.65
_DAMPING = 2 / 13  # The authors' value, at which every mode shrinks by at least 5% a step.
_MARGIN = 1.5  # On the largest curvature, which a power iteration approaches from below.
_MOST_STAGES = 200  # Beyond, rounding errors grow from stage to stage.
_GENTLE = 0.3  # Steps of less than this over the curvature are far from unstable.
_STEPS_PER_LOOK = 8  # Even then the curvature is estimated anew after so many steps.
_FLATTEST = 1e-3  # Of the cloud's width. Over shorter differences the force is lost in rounding.
_FRESH = 0.1  # Noise in that iteration, as another particle may become the stiffest.


@dataclass(frozen=True, eq=False)
class ExplicitState(State):
    stiffest: Tensor | None = None  # The direction in which F is most curved.
    curvature: float = math.inf  # Along that.

    def step(self, task: Task) -> Outcome:
        """The next particles. One that reaches an atom which can hold it moves straight there."""
        x, here = task.particles, task.gradient
        if not here.any():
            return Outcome(x, self.memory())
        landing, move = task.energy.landing(x), -task.tau * here
        rows, atoms = x.new_zeros(0, dtype=torch.long), x[:0]
        if landing and (approach := landing.approach(x, move, task.tau)):
            is_held = approach.step(offsets := x - approach.atoms, move)[1][:, 0]
            atoms = approach.atoms[rows := (is_held & offsets.any(1)).nonzero()[:, 0]]
        if not task.is_adaptive:  # Growing steps are short enough for Euler's method.
            return Outcome((x + move).index_copy_(0, rows, atoms), self.memory())
        straight, state = (x[rows] - atoms) / task.tau, self
        if not task.tau * self.curvature < _GENTLE or task.number % _STEPS_PER_LOOK == 0:
            state = self._iterated(task, (here != 0).index_fill_(0, rows, False))
        stages = math.ceil(math.sqrt(1 + _MARGIN * task.tau * state.curvature / _STABLE))
        moved = chebyshev_step(
            lambda y, time: gradient_at(task, y, time).index_copy_(0, rows, straight),
            x, here := here.index_copy(0, rows, straight), task.time, task.tau,
            min(max(2, stages), _MOST_STAGES),
        )  # fmt: skip
        error = rms((moved - x).add_(here, alpha=task.tau))  # Across a kink, stages may cancel.
        return Outcome(moved.index_copy_(0, rows, atoms), state.memory(), error=error)

    def _iterated(self, task: Task, is_free: Tensor) -> Self:
        """One power iteration, by a difference over the length that the tolerance resolves."""
        x, rng = task.particles, task.shared_stream("curvature")
        direction = torch.rand(x.shape, generator=rng, dtype=torch.float32).to(x.device) - 0.5
        if self.stiffest is None:  # A shift of the whole cloud is usually the stiffest.
            direction += direction[0].clone()
        else:
            direction = _FRESH * _normalised(direction) + self.stiffest.to(x.device)
        # By the narrowest coordinate, as a table's columns may differ vastly in their widths.
        widths = x.std(0, correction=0)
        size = max(float(widths.min()), _FLATTEST * float(widths.norm()))
        length = task.tolerance * (size or task.tau * rms(task.gradient))
        shift = length * _normalised(direction * is_free).double()
        change = (gradient_at(task, x + shift, task.time) - task.gradient) * is_free
        change.nan_to_num_(0, 0, 0)
        curvature = rms(change) / (rms(shift) or 1)
        return replace(self, stiffest=_normalised(change).float(), curvature=curvature)


def _normalised(rows: Tensor) -> Tensor:
    """So that the longest has the length 1."""
    return rows / (float(rows.norm(dim=1).max()) or 1)


def gradient_at(task: Task, x: Tensor, time: float) -> Tensor:
    task.heartbeat()
    energy = task.energy.at_time(time)
    value, gradient = energy.at(energy.confined(x), task.slicing_seed(0))
    return gradient.add_(0 * value)  # NaN where F is not finite.


def chebyshev_step(
    gradient_of: Callable[[Tensor, float], Tensor], y: Tensor, here: Tensor, time: float,
    size: float, stages: int,
) -> Tensor:  # fmt: skip
    """One step of ẏ = −gradient from y, where the gradient is `here`."""
    if stages == 2:  # Heun's method is as stable, and does not magnify the jump at a kink.
        return y - size / 2 * (here + gradient_of(y - size * here, time + size))
    w0 = 1 + _DAMPING / stages**2
    # Chebyshev's polynomials at w0, and their first and second derivatives.
    t, dt, ddt = [1.0, w0], [0.0, 1.0], [0.0, 0.0]
    for _ in range(2, stages + 1):
        ddt.append(4 * dt[-1] + 2 * w0 * ddt[-1] - ddt[-2])
        dt.append(2 * t[-1] + 2 * w0 * dt[-1] - dt[-2])
        t.append(2 * w0 * t[-1] - t[-2])
    w1, b = dt[-1] / ddt[-1], [ddt[max(2, j)] / dt[max(2, j)] ** 2 for j in range(stages + 1)]
    # The moves from y at the last two stages, and their fractions of the step.
    older, move, fractions = 0 * y, -b[1] * w1 * size * here, [0.0, b[1] * w1]
    for j in range(2, stages + 1):
        mu, nu, step = 2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], 2 * w1 * b[j] / b[j - 1]
        lag = 1 - b[j - 1] * t[j - 1]
        force = gradient_of(y + move, time + fractions[-1] * size) - lag * here
        older, move = move, mu * move + nu * older - step * size * force
        fractions.append(mu * fractions[-1] + nu * fractions[-2] + step * (1 - lag))
    return y + move
