"""Kernels beside `Riesz`, for `kernel=`. docs/kernels.md compares them."""

from rieszflow.core.kernels import Kernel
from rieszflow.core.radial import (
    Gaussian,
    InverseMultiquadric,
    InversePower,
    Laplace,
    Log,
    Matern,
    Radial,
)

__all__ = [
    "Gaussian",
    "InverseMultiquadric",
    "InversePower",
    "Kernel",
    "Laplace",
    "Log",
    "Matern",
    "Radial",
]
