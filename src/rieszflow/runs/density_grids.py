"""A diffusion's density on a grid, for density.png and trajectory.npz."""

import contextlib

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.runs.densities import Densities
from rieszflow.runs.references.base import Reference

_AGES = (0.05, 0.2, 0.5, 1.0)  # Of the last time, as a diffusion is fastest at first.
_NODES = {1: 400, 2: 64}  # Along each axis, by the dimension.
_OUTLYING = 0.002  # Of the particles, on each side.
_MARGIN = 0.15  # Of the range that the others have.


def density_arrays(
    densities: Densities, reference: Reference | None, has_time: bool
) -> dict[str, np.ndarray]:
    """Each time has its own axes, of shape (d, n), and values of shape (n,) or (n, n).

    There are none for a run without a density, or in more dimensions.
    """
    if densities.chain.dim in _NODES and (later := [time for time in densities.snapshots if time]):
        times = sorted({min(later, key=lambda t: abs(t - age * later[-1])) for age in _AGES})
        with contextlib.suppress(InputError):
            if not has_time:  # Only the end matters, where the flow would be after all time.
                frame = _frame(densities, later[-1], reference)
                frame["density_times"] = np.array(np.inf)
                return {name: array[None] for name, array in frame.items()}
            frames = [_frame(densities, time, reference) for time in times]
            return {name: np.stack([frame[name] for frame in frames]) for name in frames[0]}
    return {}


def _frame(densities: Densities, time: float, reference: Reference | None) -> dict[str, np.ndarray]:
    x = densities.snapshots[time]
    low, high = np.quantile(x.numpy(), [_OUTLYING, 1 - _OUTLYING], axis=0)
    margin, shape = _MARGIN * (high - low), [_NODES[x.shape[1]]] * x.shape[1]
    axes = np.linspace(low - margin, high + margin, shape[0]).T
    grid = torch.from_numpy(np.stack(np.meshgrid(*axes), -1).reshape(-1, x.shape[1]))
    # New samples would take longer than the run did, so a fit has only the particles.
    values: dict[str, Tensor] = {"density": densities.log_density(grid, time, points=0).exp()}
    if reference and (exact := reference.log_density(grid, time)) is not None:
        values["exact_density"] = exact.exp()
    arrays = {name: value.view(shape).numpy() for name, value in values.items()}
    return {"density_times": np.array(time), "density_axes": axes, **arrays}
