"""The interface of an exact flow that a run is measured against."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from torch import Tensor


class Reference(ABC):
    headline: str | None = None  # The error that is the run's result, if it is not D².

    @abstractmethod
    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        """The errors of particles at `time`, after steps of the sizes `taus`."""

    def density_errors(self, x: Tensor, log_density: Tensor, time: float) -> dict[str, float]:
        """Likewise of a density, which is given at points drawn from it."""
        return {}

    def support(self, time: float) -> list[np.ndarray]:
        """Lines in the first two coordinates that mark the limit curve's support."""
        return []

    def points(self, time: float) -> Tensor | None:
        """The exact flow itself, where the figures can draw it."""
        return None

    def log_density(self, x: Tensor, time: float) -> Tensor | None:
        return None


def sphere_lines(centre: Tensor, radius: float) -> list[np.ndarray]:
    if len(centre) == 1:
        return [float(centre) + np.array([[-radius], [radius]])]
    angles = np.linspace(0, 2 * np.pi, 120)
    return [centre[:2].numpy() + radius * np.stack([np.cos(angles), np.sin(angles)], 1)]
