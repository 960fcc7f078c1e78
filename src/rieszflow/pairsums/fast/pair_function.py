"""A kernel as the tree's loops need it, in the tree's units."""

from typing import NamedTuple

import numpy as np
import torch

from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.pairsums.compiler import Array
from rieszflow.pairsums.fast.interaction_lists import FORCES_PER_OCTAVE, force_from
from rieszflow.pairsums.pair_vectors import loop_parameters

_NEAR = 1 / 16  # Of a typical distance.
_TABLE_SHARE = 0.01  # Of the sums' tolerance, which a kernel's table may use up.


class PairFunction(NamedTuple):
    """`parameters` are by precision. A table's `forces` bound its force from each distance on."""

    kernel: Kernel
    parameters: dict[int, Array]
    forces: np.ndarray

    @classmethod
    def of(
        cls, kernel: Kernel, unit: float, diameter: float, tolerance: float
    ) -> "PairFunction | None":
        """None for a kernel that no table follows closely enough."""
        allowed = _TABLE_SHARE * tolerance
        parameters = {
            bits: loop_parameters(kernel, bits, unit, diameter, allowed) for bits in (32, 64)
        }
        if any(own is None for own in parameters.values()):
            return None
        if isinstance(kernel, Riesz):
            return cls(kernel, parameters, np.empty(0))
        octaves = (
            torch.arange(1 + FORCES_PER_OCTAVE * np.log2(max(2, diameter))).double()
            / FORCES_PER_OCTAVE
        )
        sizes = kernel.force(unit * octaves.exp2()).abs().clamp(1e-300, 1e300)
        return cls(kernel, parameters, sizes.flip(0).cummax(0).values.flip(0).numpy())

    def force_at(self, distance: float) -> float:
        """Among points that are typically so far apart. A narrow kernel acts on the near ones."""
        if len(self.forces):
            return force_from(self.forces, distance * (1 if self.kernel.is_singular else _NEAR))
        return float(distance ** (self.kernel.order - 1))
