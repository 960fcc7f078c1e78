"""The flow of the interaction energy from δ₀: copies of one measure η*, scaled over time.

Theorems 5.1 and 5.2 of Altekrüger, Hertrich and Steidl (ICML 2023).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from math import lgamma

import numpy as np
import scipy  # Its parts load on first use.
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import as_points
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Riesz
from rieszflow.base.streams import stream


@dataclass(frozen=True)
class Explosion:
    """η*, the JKO step of size 1 from δ₀. It fills a ball if d + r < 4, and a sphere otherwise.

    Args:
        dim: d.
        r: The kernel's exponent. 0 stands for the kernel −log s.

    >>> round(Explosion(dim=3, r=1.0).radius, 6)
    0.666667
    """

    dim: int = 2
    r: float = 1.0

    def __post_init__(self) -> None:
        _check(self.r)
        if self.dim < 1:
            raise InputError(f"dim={self.dim} is not allowed: choose 1 or more.")

    @property
    def on_sphere(self) -> bool:
        return self.dim + self.r >= 4

    @property
    def radius(self) -> float:
        d, r = self.dim, self.r
        if self.on_sphere:
            # Gauss's sum for ₂F₁(−r/2, 1 − (r+d)/2; d/2; 1): SciPy's is NaN in high dimension.
            log = lgamma(d / 2) + lgamma(d + r - 1) - lgamma((d + r) / 2) - lgamma(d + r / 2 - 1)
            return math.exp((math.log((r or 1) / 2) + log) / (2 - r))
        log = lgamma(2 - r / 2) + lgamma((d + r) / 2) - lgamma(d / 2 + 1)
        return math.exp((math.log(r or 1) + log) / (2 - r))

    def density(self, x: Tensor | ArrayLike) -> Tensor:
        """The Lebesgue density at points of shape (N, d)."""
        if self.on_sphere:
            raise InputError("For dim + r ≥ 4, η* lies on a sphere and has no density.")
        points, (a, b) = as_points(x, "x").double(), self._beta
        if points.shape[1] != self.dim:
            raise InputError(f"x has {points.shape[1]} columns, but dim is {self.dim}.")
        gap = self.radius**2 - points.square().sum(1)
        height = math.gamma(a) * self.radius ** (self.r - 2) / math.pi**a / scipy.special.beta(a, b)
        return torch.where(gap > 0, float(height) * gap ** (b - 1), 0)

    def radial_quantiles(self, levels: Tensor | ArrayLike) -> Tensor:
        """The quantiles of ‖x‖ at levels in [0, 1]."""
        u = np.asarray(levels, np.float64)
        squares = np.ones_like(u) if self.on_sphere else scipy.special.betaincinv(*self._beta, u)
        return self.radius * torch.as_tensor(squares).sqrt()

    def sample(self, n: int, seed: int = 0) -> Tensor:
        """Independent points of shape (n, d), in float64."""
        generator = stream(seed, "explosion")
        normal = torch.randn(n, self.dim, dtype=torch.float64, generator=generator)
        radii = self.radial_quantiles(torch.rand(n, dtype=torch.float64, generator=generator))
        return radii[:, None] * torch.nn.functional.normalize(normal, dim=1)

    def radial_error(self, particles: Tensor | ArrayLike, scale: float = 1.0) -> float:
        """The RMS gap of sorted norms to the quantiles of `scale` · η*, over the latter's RMS."""
        norms = (as_points(particles, "particles").cpu().double() / scale).norm(dim=1).sort().values
        exact = self.radial_quantiles((np.arange(len(norms)) + 0.5) / len(norms))
        return float((norms - exact).norm() / exact.norm())

    @property
    def _beta(self) -> tuple[float, float]:
        """‖x‖²/radius² follows the beta distribution with these parameters."""
        return self.dim / 2, 2 - (self.r + self.dim) / 2


def _check(r: float) -> None:
    if r != 0:
        Riesz(r)


def next_jko_scale(scale: float, tau: float, r: float) -> float:
    """The root s of s − scale = τ sʳ⁻¹, found in the logarithm of t = s²⁻ʳ."""
    if scale == 0:
        return float(tau ** (1 / (2 - r)))

    def excess(log_t: float) -> float:
        return math.exp(math.log(scale) - log_t / (2 - r)) + tau * math.exp(-log_t) - 1

    low = max((2 - r) * math.log(scale), math.log(tau))
    return math.exp(scipy.optimize.brentq(excess, low - 1e-9, low + 2, xtol=1e-15) / (2 - r))


def jko_scales(taus: Iterable[float], r: float = 1.0) -> Tensor:
    """The factors by which η* is scaled after 0, 1, … JKO steps of the given sizes."""
    _check(r)
    scales = [0.0]
    for tau in taus:
        if not tau > 0:
            raise InputError(f"tau={tau} is not allowed: choose a positive step size.")
        scales.append(next_jko_scale(scales[-1], tau, r))
    return torch.tensor(scales, dtype=torch.float64)


def jko_times(tau: float, steps: int, r: float = 1.0) -> Tensor:
    """The paper's t_{τ,n} for n = 0, …, `steps`."""
    return jko_scales([tau] * steps, r) ** (2 - r)


def limit_scale(time: float, r: float = 1.0) -> float:
    """f(t) = ((2 − r) t)^(1/(2 − r)), the limit of the JKO scales as τ → 0."""
    _check(r)
    return float(((2 - r) * time) ** (1 / (2 - r)))
