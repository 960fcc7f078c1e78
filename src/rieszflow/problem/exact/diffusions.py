"""Diffusions that are known in closed form."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import special
from torch import Tensor
from torch.distributions import Categorical, MixtureSameFamily, MultivariateNormal

from rieszflow.base.arrays import as_points, as_weights
from rieszflow.base.errors import InputError


def harmonic(x: Tensor) -> Tensor:
    """The potential ‖x‖²/2. A run knows its exact flow, and is measured against that.

    >>> harmonic(torch.tensor([[3.0, 4.0]])).item()
    12.5
    """
    return x.square().sum(1) / 2


def ring(x: Tensor) -> Tensor:
    """The log-density of eight Gaussians of width 0.1 on a circle of radius 2, in the plane.

    The k-th has the mass k/36.

    >>> round(ring(torch.tensor([[2.0, 0.0]])).exp().item() * 2 * math.pi / 100, 4)  # 8/36
    0.2222
    """
    numbers = torch.arange(1, 9).to(x)
    centres = 2 * torch.stack([(numbers * math.pi / 4).cos(), (numbers * math.pi / 4).sin()], 1)
    squares = (x[:, None] - centres).square().sum(2)
    return ((numbers / 36).log() - 50 * squares).logsumexp(1) + math.log(50 / math.pi)


class OrnsteinUhlenbeck:
    """The flow of E (x − b)ᵀA(x − b)/2 + θ `Entropy()`, from Gaussians. With A = 0 it is heat.

    Args:
        means: Of the Gaussians at time 0, shape (K, d).
        std: Their standard deviation: a number, or one for each coordinate. 0 makes them atoms.
        weights: One for each. Equal by default.
        stiffness: The symmetric A, or a number for a multiple of the identity.
        centre: b.
        temperature: θ.

    >>> OrnsteinUhlenbeck([[0.0]], std=0, stiffness=0).at(time=2).variance.item()
    4.0
    """

    def __init__(
        self,
        means: Tensor | ArrayLike,
        std: Tensor | ArrayLike = 1.0,
        weights: Tensor | ArrayLike | None = None,
        stiffness: Tensor | ArrayLike = 1.0,
        centre: Tensor | ArrayLike = 0.0,
        temperature: float = 1.0,
    ) -> None:
        self.means = as_points(means, "means").double()
        self.weights, self.temperature = as_weights(weights, self.means, "weights"), temperature
        identity = torch.eye(self.means.shape[1], dtype=torch.float64)
        std, stiffness, self.centre = (
            torch.as_tensor(given, dtype=torch.float64) for given in (std, stiffness, centre)
        )
        self.covariance = identity * std.square()
        self.stiffness = stiffness if stiffness.ndim == 2 else identity * stiffness

    def at(self, time: float) -> MixtureSameFamily:
        """The law at that time, as a torch distribution."""
        rates, axes = torch.linalg.eigh(self.stiffness)
        decay = axes * (-rates * time).exp() @ axes.T
        added = torch.where(rates == 0, 2 * time, -torch.expm1(-2 * rates * time) / rates)
        covariance = decay @ self.covariance @ decay + self.temperature * axes * added @ axes.T
        means = self.centre + (self.means - self.centre) @ decay
        gaussians = MultivariateNormal(means, (covariance + covariance.T) / 2)
        return MixtureSameFamily(Categorical(self.weights), gaussians)


@dataclass(frozen=True)
class Barenblatt:
    """The flow of `PorousMedium(m)` from an atom at 0. For m = 1, that of `Entropy()`.

    ρ = t^(−dβ) (C − κ ‖x‖² t^(−2β))₊^(1/(m − 1)), with β = 1/(d(m − 1) + 2) and κ = β(m − 1)/2m.

    Args:
        dim: d.
        m: At least 1.

    >>> round(Barenblatt(dim=1, m=2).radial_quantiles([1.0], time=1).item() ** 3, 6)
    9.0
    """

    dim: int
    m: float = 2.0

    def __post_init__(self) -> None:
        if not (self.m >= 1 and self.dim >= 1):
            raise InputError(f"m={self.m} with dim={self.dim} is not allowed: both start at 1.")

    def radial_quantiles(self, levels: Tensor | ArrayLike, time: float) -> Tensor:
        """The quantile function of ‖x‖."""
        half, levels = self.dim / 2, np.asarray(levels, dtype=float)
        if self.m == 1:
            return torch.as_tensor(4 * time * special.gammaincinv(half, levels)).sqrt()
        fractions = special.betaincinv(half, self.m / (self.m - 1), levels)
        return self._radius(time) * torch.as_tensor(fractions).sqrt()

    def radial_error(self, particles: Tensor | ArrayLike, time: float) -> float:
        """The RMS gap of the sorted norms to the exact quantiles, over the latter's RMS."""
        norms = as_points(particles, "particles").cpu().double().norm(dim=1).sort().values
        exact = self.radial_quantiles((np.arange(len(norms)) + 0.5) / len(norms), time)
        return float((norms - exact).norm() / exact.norm())

    def log_density(self, points: Tensor | ArrayLike, time: float) -> Tensor:
        """−∞ beyond the front."""
        squares = as_points(points, "points").double().square().sum(1)
        if self.m == 1:
            return -squares / (4 * time) - self.dim / 2 * math.log(4 * math.pi * time)
        radius = self._radius(time)
        profile = (1 - squares / radius**2).clamp_min(0).log() / (self.m - 1)
        return profile - self._log_unit_mass - self.dim * math.log(radius)

    @property
    def _log_unit_mass(self) -> float:
        """Of the profile (1 − ‖x‖²)₊^(1/(m − 1))."""
        half, power = self.dim / 2, self.m / (self.m - 1)
        return half * math.log(math.pi) + math.lgamma(power) - math.lgamma(power + half)

    def _radius(self, time: float) -> float:
        beta = 1 / (self.dim * (self.m - 1) + 2)
        kappa = beta * (self.m - 1) / (2 * self.m)
        return float((time / (kappa * math.exp((self.m - 1) * self._log_unit_mass))) ** beta)


def keller_segel_moment(start: float, chi: float, time: float, temperature: float = 1.0) -> float:
    """E‖x‖² under θ `Entropy()` − χ `Interaction(kernel=Log())` in the plane, until it blows up.

    >>> keller_segel_moment(start=2, chi=6, time=0.5)
    1.0
    """
    return start + (4 * temperature - chi) * time
