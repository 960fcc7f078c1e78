"""Checks that turn users' arrays into points and weights."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.clouds import has_values
from rieszflow.base.errors import InputError
from rieszflow.base.frames import column_names, frame_values, matching_columns
from rieszflow.base.limits import check_size


def as_points(values: Tensor | ArrayLike, name: str) -> Tensor:
    """Finite points of shape (N, d) in float32 or float64. A vector is N points on a line."""
    points = shaped_points(values, name)
    check_finite(points, name, column_names(values))
    return points


def ordered_points(values: Any, name: str, wanted: list[str] | None = None) -> Tensor:
    """A copy in float64 on the CPU. A frame's columns come in the order of the `wanted` names."""
    shape = tuple(getattr(values, "shape", ())) or (0,)
    check_size(shape[0], math.prod(shape[1:]), name, "use a subset")
    points = as_points(values, name).detach().to("cpu", torch.float64, copy=True)
    return points[:, matching_columns(column_names(values), wanted, (name, "target"))].contiguous()


def as_weights(values: Tensor | ArrayLike | None, points: Tensor, name: str) -> Tensor:
    """One float64 weight a point, scaled to sum to 1; equal ones for None."""
    weights = shaped_weights(values, points, name).detach()
    return weights if values is None else normalised(weights, name)


def shaped_points(values: Tensor | ArrayLike, name: str) -> Tensor:
    """`as_points` without a look at the values, which `torch.vmap` does not allow."""
    points = _as_real(values, name)
    if points.ndim not in (1, 2) or points.numel() == 0:
        raise InputError(
            f"{name} has shape {tuple(points.shape)}, but must have shape (points, dimensions) "
            "with at least one of each. Loop over a batch, and flatten images."
        )
    return points if points.ndim == 2 else points[:, None]


def shaped_weights(values: Tensor | ArrayLike | None, points: Tensor, name: str) -> Tensor:
    if values is None:
        count = len(points)
        return torch.full((count,), 1 / count, dtype=torch.float64, device=points.device)
    weights = _as_real(values, name).to(points.device).double()
    if weights.shape != (len(points),):
        raise InputError(
            f"{name} has shape {tuple(weights.shape)}, but there are {len(points)} points: "
            "give one weight a point."
        )
    return weights


def check_finite(points: Tensor, name: str, columns: list[str] | None = None) -> None:
    if has_values(points) and not all(map(math.isfinite, points.detach().aminmax())):
        row, column = (~points.isfinite()).nonzero()[0].tolist()
        label = repr(columns[column]) if columns else column
        raise InputError(f"{name}[{row}, {label}] is {points[row, column]}: drop or fill it.")


def normalised(weights: Tensor, name: str) -> Tensor:
    total = weights.sum()
    if has_values(weights) and not (weights.min().item() >= 0 and 0 < total.item() < math.inf):
        raise InputError(f"{name} must be finite, not negative, and not all zero.")
    return weights / total


def _as_real(values: Any, name: str) -> Tensor:
    if not isinstance(values, Tensor):
        array = _as_array(values, name)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{name} holds {array.dtype} values, but must hold real numbers.")
        # A copy, as torch takes neither read-only nor reversed arrays.
        dtype = np.float32 if array.dtype == np.float32 else np.float64
        return torch.from_numpy(np.array(array, dtype, order="C"))
    if values.is_complex():
        raise InputError(f"{name} holds {values.dtype} values, but must hold real numbers.")
    if values.is_mps:  # It has no float64, and a move that also converts is known to give zeros.
        values = values.cpu()
    if values.layout != torch.strided:
        values = values.to_dense()
    if values.dtype in (torch.float32, torch.float64):
        return values
    return values.float() if values.is_floating_point() else values.double()


def _as_array(values: Any, name: str) -> np.ndarray:
    if column_names(values) is not None:
        return frame_values(values, name)
    if hasattr(values, "to_frame"):  # One column, perhaps of a nullable type.
        return frame_values(values.to_frame(), name)[:, 0]
    if hasattr(values, "toarray"):
        check_size(values.shape[0], math.prod(values.shape[1:]), f"Dense, {name}", "use a subset")
        return np.asarray(values.toarray())
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise InputError(
            f"{name} has masked values: leave them out with numpy.ma.compress_rows, or fill them."
        )
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths: make them equal.") from None
    except RuntimeError:
        raise InputError(f"{name} is a list of tensors: join them with torch.stack.") from None
