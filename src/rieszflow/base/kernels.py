"""A kernel K is a function of the distance. The pair sums work with the cost K(0) − K."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from rieszflow.base.errors import InputError, SettingError

_NEAR_ZERO = (1e-10, 1e-9)  # Distances at which a kernel's behaviour at 0 is read off.
_TYPICAL = torch.logspace(-3, 0.6, 64, dtype=torch.float64)  # Distances, over their mean.
# For a singular kernel that mean is infinite. Its force may also be 0 at one distance, so take two.
_ONCE_AND_TWICE = torch.tensor([1.0, 2.0], dtype=torch.float64)


class Kernel(ABC):
    """K(x, y) = `value`(‖x − y‖). All that the schemes must know follows from that function.

    Make a subclass a frozen dataclass, so that a run can store its fields.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Cauchy(Kernel):
    ...     def value(self, distance):
    ...         return 1 / (1 + distance**2)
    >>> Cauchy().order
    2.0
    """

    norm: ClassVar[int] = 2

    @abstractmethod
    def value(self, distance: Tensor) -> Tensor:
        """K at each of these positive distances, in torch operations."""

    @cached_property
    def order(self) -> float:
        """Near 0, K(0) − K(s) goes as s to this power: 2 if smooth, and at most 0 if singular."""
        near, far = self.force(torch.tensor(_NEAR_ZERO, dtype=torch.float64)).abs().tolist()
        if not math.isfinite(near + far):
            raise InputError(f"{self} has no finite derivative near 0: mend its function.")
        return min(2.0, round(1 + math.log10(far / near), 2) + 0.0) if near and far else 2.0

    @property  # Not cached, as the kernel's parameters may be trained.
    def peak(self) -> float:
        """K(0). A singular kernel has 0 there, as coincident points add no energy."""
        tiny = torch.full((1,), 1e-150, dtype=torch.float64)
        return 0.0 if self.is_singular else float(self.value(tiny).detach())

    @property
    def is_singular(self) -> bool:
        return self.order <= 0

    @property
    def is_smooth(self) -> bool:
        return self.order == 2

    @property
    def is_definite(self) -> bool:
        """Whether D² is known never to be negative."""
        return False

    def fitted(self, spread: float) -> Self:
        """With what was left open taken from a typical distance within the data."""
        return self

    def time(self, length: float) -> float:
        """The time in which a flow reshapes a cloud whose points are typically so far apart.

        It is 1 over the mean of |K′(s)|/s, for the distances s within a Gaussian in the plane.
        """
        ratios = _ONCE_AND_TWICE if self.is_singular else _TYPICAL
        density = (2 * ratios.log() - math.pi / 4 * ratios**2).softmax(0)
        rates = self.force(length * ratios).abs() / (length * ratios)
        rate = float(rates.max() if self.is_singular else density @ rates)
        if not 0 < rate < math.inf:
            raise InputError(
                f"{self} has no finite force at distances near {length:.3g}: scale it."
            )
        return 1 / rate

    def energy(self, length: float) -> float:
        """The amount by which such a flow lowers the energy, roughly."""
        return length**2 / self.time(length)

    def force(self, distance: Tensor) -> Tensor:
        """−K′, with which two points repel each other."""
        return self.value_and_force(distance)[1]

    def value_and_force(self, distance: Tensor) -> tuple[Tensor, Tensor]:
        with torch.inference_mode(False), torch.enable_grad():
            value = self.value(distance := distance.clone().requires_grad_())
            if not (
                isinstance(value, Tensor) and value.shape == distance.shape and value.requires_grad
            ):
                raise InputError(
                    f"{self} must map distances to as many values, in torch operations."
                )
            return value.detach(), -torch.autograd.grad(value.sum(), distance)[0]

    def cost_and_gradient(self, difference: Tensor) -> tuple[Tensor, Tensor]:
        """K(0) − K(‖Δ‖) of shape (...) and its gradient of shape (..., d). Both are 0 at Δ = 0."""
        distance = torch.linalg.vector_norm(difference, dim=-1, keepdim=True)
        value, force = self.value_and_force(safe := torch.where(distance > 0, distance, 1))
        cost, slope = (part.where(distance > 0, 0) for part in (self.peak - value, force / safe))
        return cost.squeeze(-1), difference * slope


@dataclass(frozen=True)
class Riesz(Kernel):
    """K(x, y) = −‖x − y‖₂ʳ.

    Args:
        r: The exponent, with 0 < r < 2. A smaller one looks more at fine detail.

    >>> Riesz(0.5).cost_and_gradient(torch.tensor([0.0, 4.0]))[0].item()
    2.0
    """

    r: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.r, bool) or not isinstance(self.r, Real) or not 0 < self.r < 2:
            raise SettingError("r", f"={self.r!r} is not allowed: choose a number with 0 < r < 2.")
        vars(self).update(r=float(self.r), order=float(self.r))

    def value(self, distance: Tensor) -> Tensor:
        return -(distance**self.r)

    @property
    def peak(self) -> float:
        return 0.0

    def force(self, distance: Tensor) -> Tensor:
        return self.r * distance ** (self.r - 1)

    def time(self, length: float) -> float:
        return float(length ** (2 - self.r)) / self.r

    def energy(self, length: float) -> float:
        return float(length**self.r)

    @property
    def is_definite(self) -> bool:
        return self.r <= self.norm

    def cost_and_gradient(self, difference: Tensor) -> tuple[Tensor, Tensor]:
        """‖Δ‖ʳ of shape (...) and its gradient of shape (..., d), which is 0 at Δ = 0."""
        distance = torch.linalg.vector_norm(difference, self.norm, dim=-1, keepdim=True)
        cost = distance**self.r
        safe = torch.where(distance > 0, distance, 1)
        direction = difference / safe if self.norm == 2 else difference.sign()
        return cost.squeeze(-1), direction * (self.r * cost / safe)


@dataclass(frozen=True)
class RieszL1(Riesz):
    """K(x, y) = −‖x − y‖₁ʳ.

    Args:
        r: The exponent, with 0 < r < 2. Above 1, D² can be negative.

    >>> RieszL1(1.0).cost_and_gradient(torch.tensor([3.0, 4.0]))[0].item()
    7.0
    """

    norm: ClassVar[int] = 1


def chosen_kernel(r: float, kernel: Any = None) -> Kernel:
    """From the arguments `r` and `kernel`, of which one is enough."""
    if kernel is not None and r != 1:
        raise InputError(f"r={r} and kernel={kernel} both choose the kernel: drop one.")
    kernel = Riesz(r) if kernel is None else kernel
    if not isinstance(kernel, Kernel):
        raise InputError(f"kernel={kernel!r} is not allowed: give one from rieszflow.kernels.")
    base = next(kind for kind in (RieszL1, Riesz, Kernel) if isinstance(kernel, kind))
    # The compiled sums would not see a change to these.
    fixed = ["cost_and_gradient", "norm", *["value"] * (base is not Kernel)]
    if changed := [name for name in fixed if getattr(type(kernel), name) != getattr(base, name)]:
        raise InputError(
            f"The kernel {type(kernel).__name__} overrides {changed[0]}, which the sums cannot "
            "honour: use kernels.Radial(function), or subclass kernels.Kernel and define value."
        )
    return kernel


def riesz_for(kernel: Kernel, user: str) -> Riesz:
    if not isinstance(kernel, Riesz):
        raise InputError(f"{user} needs a Riesz kernel, not {kernel}: change one of them.")
    return kernel


def refuse_singular(kernel: Kernel) -> None:
    if kernel.is_singular:
        raise InputError(
            f"{kernel} is infinite at 0, and so is its energy at a target's own points. Use a "
            "bounded kernel such as inverse_multiquadric, or target=none with a domain or a "
            "potential."
        )
