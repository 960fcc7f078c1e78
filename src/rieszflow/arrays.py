"""Checks that turn users' arrays into points and weights."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.errors import InputError
from rieszflow.pairsums.clouds import has_values


def as_points(values: Tensor | ArrayLike, name: str) -> Tensor:
    """Finite points of shape (N, d) in float32 or float64. A vector is N points on a line."""
    points = _as_real(values, name)
    if points.ndim not in (1, 2) or points.numel() == 0:
        raise InputError(
            f"{name} has shape {tuple(points.shape)}, but must have shape (points, dimensions) "
            "with at least one of each. Loop over a batch, and flatten images."
        )
    points = points.reshape(len(points), -1)
    if has_values(points) and not torch.stack(points.detach().aminmax()).isfinite().all():
        row, column = (~points.isfinite()).nonzero()[0].tolist()
        raise InputError(f"{name}[{row}, {column}] is {points[row, column]}: drop or fill it.")
    return points


def as_weights(values: Tensor | ArrayLike | None, points: Tensor, name: str) -> Tensor:
    """One float64 weight a point, scaled to sum to 1; equal ones for None."""
    if values is None:
        return points.new_full((len(points),), 1 / len(points), dtype=torch.float64)
    weights = _as_real(values, name).detach().to(points.device, torch.float64)
    if weights.shape != (len(points),):
        raise InputError(
            f"{name} has shape {tuple(weights.shape)}, but there are {len(points)} points: "
            "give one weight a point."
        )
    total = weights.sum()
    if has_values(weights) and not (weights.min() >= 0 and 0 < total < torch.inf):
        raise InputError(f"{name} must be finite, not negative, and not all zero.")
    return weights / total


def _as_real(values: Tensor | ArrayLike, name: str) -> Tensor:
    if not isinstance(values, Tensor):
        try:
            array = np.asarray(values)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths: make them equal.") from None
        if array.dtype.kind not in "biuf":
            raise InputError(f"{name} holds {array.dtype} values, but must hold real numbers.")
        # A copy, as torch takes neither read-only nor reversed arrays.
        dtype = np.float32 if array.dtype == np.float32 else np.float64
        return torch.from_numpy(np.array(array, dtype, order="C"))
    if values.is_complex():
        raise InputError(f"{name} holds {values.dtype} values, but must hold real numbers.")
    if values.dtype in (torch.float32, torch.float64):
        return values
    return values.float() if values.is_floating_point() else values.double()
