"""The repulsion's flow from the north pole, as rings of equal mass, by an ODE solver."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ellipe

_START, _NUDGE = 1e-4, 1e-5


def _mean_distance(a, b):
    """Between the rings at the polar angles a and b."""
    farthest = 2 * np.sin((a + b) / 2)
    return 2 / np.pi * farthest * ellipe(np.minimum(1, 4 * np.sin(a) * np.sin(b) / farthest**2))


def polar_angles(times, count, rings=200):
    """The `count` quantiles of the angle from the pole, at each time."""

    def speed(_, angles):
        a, b = angles[:, None], angles[None]
        ahead, behind = (_mean_distance(a * (1 + s * _NUDGE), b) for s in (1, -1))
        return ((ahead - behind) / (2 * _NUDGE * a)).mean(1)

    levels, wanted = ((np.arange(n) + 0.5) / n for n in (rings, count))
    # Near the pole the sphere is a plane, whose explosion is known.
    first = _START * np.pi / 4 * np.sqrt(1 - (1 - levels) ** 2)
    path = solve_ivp(speed, (_START, max(times)), first, t_eval=times, rtol=1e-5, atol=1e-9).y
    return np.array([np.interp(wanted, levels, angles) for angles in path.T])


def latitude_errors(result):
    """The mean error of the sorted latitudes, at each snapshot after the start."""
    is_late = result.times > _START
    found = result.trajectory[is_late, :, 2].clamp(-1, 1).acos().sort(1).values.numpy()
    return np.abs(found - polar_angles(result.times[is_late].numpy(), found.shape[1])).mean(1)
