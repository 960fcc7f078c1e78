"""A diffusion's density on a grid, for density.png and trajectory.npz."""

import numpy as np
import torch
from scipy.stats import gaussian_kde
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.runs.references.base import Reference
from rieszflow.runs.results import FlowResult

_AGES = (0.05, 0.2, 0.5, 1.0)  # Of the last time, as a diffusion is fastest at first.
_NODES = {1: 400, 2: 64}  # Along each axis, by the dimension.
_OUTLYING = 0.002  # Of the particles, on each side.
_MARGIN = 0.15  # Of the range that the others have.


def density_arrays(result: FlowResult, reference: Reference | None) -> dict[str, np.ndarray]:
    """Each time has its own axes, of shape (d, n), and values of shape (n,) or (n, n)."""
    times, dim = result.times, result.particles.shape[1]
    if dim not in _NODES or len(times) < 2 or len(result.particles) <= dim:
        return {}
    places = sorted({1 + int((times[1:] - age * times[-1]).abs().argmin()) for age in _AGES})
    frames = [_frame(result, place, reference) for place in places]
    return {name: np.stack([frame[name] for frame in frames]) for name in frames[0]}


def _frame(result: FlowResult, place: int, reference: Reference | None) -> dict[str, np.ndarray]:
    x, time = result.trajectory[place], float(result.times[place])
    low, high = np.quantile(x.numpy(), [_OUTLYING, 1 - _OUTLYING], axis=0)
    margin, shape = _MARGIN * (high - low), [_NODES[x.shape[1]]] * x.shape[1]
    axes = np.linspace(low - margin, high + margin, shape[0]).T
    grid = torch.from_numpy(np.stack(np.meshgrid(*axes), -1).reshape(-1, x.shape[1]))
    values: dict[str, Tensor] = {}
    try:
        values["density"] = result.log_density(grid, time).exp()
    except InputError:  # The run has only its particles.
        values["estimated_density"] = torch.from_numpy(gaussian_kde(x.T)(grid.T))
    if reference and (exact := reference.log_density(grid, time)) is not None:
        values["exact_density"] = exact.exp()
    arrays = {name: value.view(shape).numpy() for name, value in values.items()}
    return {"density_times": np.array(time), "density_axes": axes, **arrays}
