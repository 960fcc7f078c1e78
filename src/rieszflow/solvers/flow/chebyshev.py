"""The Runge–Kutta–Chebyshev method of second order (Sommeijer, Shampine and Verwer, 1997).

It is explicit, but with s stages it is stable for steps of up to 0.65 s² over the largest
curvature. That suits gradient flows, whose Jacobians have only real eigenvalues.
"""

import math
from collections.abc import Callable

from torch import Tensor

MOST_STAGES = 40
_STABLE = 0.65
_DAMPING = 2 / 13  # The authors' value, at which every mode shrinks by at least 5% a step.


def stages_for(size: float, curvature: float) -> int:
    return max(2, math.ceil(math.sqrt(1 + size * curvature / _STABLE)))


def largest_step(curvature: float) -> float:
    return _STABLE * (MOST_STAGES**2 - 1) / curvature if curvature else math.inf


def chebyshev_step(
    gradient_at: Callable[[Tensor, float], Tensor], y: Tensor, here: Tensor, time: float,
    size: float, stages: int,
) -> Tensor:  # fmt: skip
    """One step of ẏ = −gradient from y, where the gradient is `here`."""
    if stages == 2:  # Heun's method is as stable, and does not magnify the jump at a kink.
        return y - size / 2 * (here + gradient_at(y - size * here, time + size))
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
        force = gradient_at(y + move, time + fractions[-1] * size) - lag * here
        older, move = move, mu * move + nu * older - step * size * force
        fractions.append(mu * fractions[-1] + nu * fractions[-2] + step * (1 - lag))
    return y + move
