"""Kernels beside `Riesz`, for `kernel=`. docs/kernels.md compares them."""

from rieszflow.base.kernels import Kernel
from rieszflow.base.radial import (
    Askey,
    Gaussian,
    InverseMultiquadric,
    InversePower,
    Laplace,
    Log,
    Matern,
    Radial,
)

__all__ = [
    "Askey",
    "Gaussian",
    "InverseMultiquadric",
    "InversePower",
    "Kernel",
    "Laplace",
    "Log",
    "Matern",
    "Radial",
]
