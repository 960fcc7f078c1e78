"""The kernels beside Riesz's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Self

from torch import Tensor

from rieszflow.base.errors import SettingError
from rieszflow.base.imports import imported
from rieszflow.base.kernels import Kernel
from rieszflow.base.precision import in_its_precision

_WIDTH = 0.5  # Of the spread. A narrower kernel strands particles, and a wider one blurs detail.


def _checked(key: str, number: object) -> float:
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
        raise SettingError(key, f"={number!r} is not allowed: choose a positive number.")
    return float(number)


@dataclass(frozen=True)
class _Bell(Kernel):
    """Positive definite, with K(0) = 1."""

    width: float | None = None

    def __post_init__(self) -> None:
        vars(self)["width"] = None if self.width is None else _checked("width", self.width)

    @cached_property
    def order(self) -> float:
        return replace(self, width=None).order if self.width else super().order

    @property
    def is_definite(self) -> bool:
        return type(self).__module__ == __name__

    def fitted(self, spread: float) -> Self:
        return self if self.width else replace(self, width=float(f"{_WIDTH * spread:.3g}"))

    def _scaled(self, distance: Tensor) -> Tensor:
        return distance * (1 / (self.width or 1.0))


class Gaussian(_Bell):
    """K(s) = exp(−s²/2w²).

    Args:
        width: w. By default half of the typical distance within the target.

    >>> import torch
    >>> round(Gaussian(width=2).value(torch.tensor(2.0)).item(), 4)
    0.6065
    """

    def value(self, distance: Tensor) -> Tensor:
        return (self._scaled(distance).square() * -0.5).exp()


class Laplace(_Bell):
    """K(s) = exp(−s/w). Like the Riesz kernel with r = 1 it has a cusp, and so splits atoms.

    Args:
        width: w. By default half of the typical distance within the target.

    >>> import torch
    >>> round(Laplace(width=2).value(torch.tensor(2.0)).item(), 4)
    0.3679
    """

    def value(self, distance: Tensor) -> Tensor:
        return (-self._scaled(distance)).exp()


class Matern(_Bell):
    """K(s) = (1 + √3 s/w) exp(−√3 s/w), Matérn's kernel with ν = 3/2.

    Args:
        width: w. By default half of the typical distance within the target.

    >>> import torch
    >>> round(Matern(width=2).value(torch.tensor(2.0)).item(), 4)
    0.4834
    """

    def value(self, distance: Tensor) -> Tensor:
        scaled = self._scaled(distance) * 3**0.5
        return (1 + scaled) * (-scaled).exp()


class InverseMultiquadric(_Bell):
    """K(s) = (1 + s²/w²)^(−1/2).

    Args:
        width: w. By default half of the typical distance within the target.

    >>> import torch
    >>> round(InverseMultiquadric(width=2).value(torch.tensor(2.0)).item(), 4)
    0.7071
    """

    def value(self, distance: Tensor) -> Tensor:
        return (1 + self._scaled(distance).square()).rsqrt()


@dataclass(frozen=True)
class Log(Kernel):
    """K(s) = −log s, which in the plane is Coulomb's. It is singular, so it takes no target.

    >>> Log().order
    0.0
    """

    def value(self, distance: Tensor) -> Tensor:
        return -distance.log()


@dataclass(frozen=True)
class InversePower(Kernel):
    """K(s) = s⁻ᵖ. It is singular, so it takes no target.

    Args:
        power: p. With 1 it is Coulomb's kernel in space.

    >>> InversePower(2).order
    -2.0
    """

    power: float = 1.0

    def __post_init__(self) -> None:
        power = _checked("power", self.power)
        vars(self).update(power=power, order=-power)

    def value(self, distance: Tensor) -> Tensor:
        return distance**-self.power


@dataclass(frozen=True)
class Askey(Kernel):
    """K(s) = (R/p) (1 − s/R)₊ᵖ. Near 0 it is Riesz's kernel with r = 1, and beyond R it is 0.

    It is positive definite in up to 2p − 1 dimensions, also on a torus with periods of 2R or more.

    Args:
        radius: R.
        power: p.

    >>> Askey(radius=8, power=4).peak
    2.0
    """

    radius: float = 1.0
    power: float = 4.0

    def __post_init__(self) -> None:
        vars(self).update({key: _checked(key, getattr(self, key)) for key in ("radius", "power")})

    def value(self, distance: Tensor) -> Tensor:
        return (1 - distance / self.radius).relu() ** self.power * (self.radius / self.power)


@dataclass(frozen=True, repr=False)
class Radial(Kernel):
    """K(s) = `function`(s).

    Args:
        function: From a tensor of positive distances to as many values, in torch operations; or
            its dotted path.

    >>> Radial(lambda distance: (-distance).exp()).order
    1.0
    """

    function: Callable[[Tensor], Tensor]

    def __post_init__(self) -> None:
        if isinstance(self.function, str):
            vars(self)["function"] = imported(self.function)
        if not callable(self.function):
            raise SettingError("function", f"={self.function!r} is not allowed: give a function.")

    def __repr__(self) -> str:
        return f"Radial({getattr(self.function, '__name__', type(self.function).__name__)})"

    def value(self, distance: Tensor) -> Tensor:
        return in_its_precision(self.function, distance)
