"""A diffusion's density: that of its maps, or else one that is fitted to its particles."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from rieszflow.base.clouds import width
from rieszflow.base.errors import InputError
from rieszflow.base.units import Units, from_user
from rieszflow.pairsums.choice import FLOW_TOLERANCE
from rieszflow.problem.densities import has_density, is_sample, start_log_density
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import needs_density
from rieszflow.runs.force import Force
from rieszflow.runs.sampling.base import Draw, Sampler
from rieszflow.solvers.noise.fitted_density import FittedDensity
from rieszflow.solvers.noise.landscape import Landscape

_FITTED_POINTS = 10_000  # They tell log ρ to about 0.03 on the line and in the plane.
_NUDGE = 1e-3  # Of the cloud's width: far above the error of the inverse maps.


@dataclass(frozen=True, eq=False)
class Densities:
    """Points are in the user's units, and times are those of steps."""

    chain: Sampler
    force: Force
    snapshots: dict[float, Tensor]
    _fits: dict[tuple[float, int], FittedDensity] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_fits": {}}  # They hold the user's potential, which may be a lambda.

    def log_density(self, x: Tensor, time: float, points: int = _FITTED_POINTS) -> Tensor:
        """A fit takes so many `points`. New samples make up for what the snapshot lacks."""
        values = self._in_flows_units(from_user(x, units := self.chain.units), time, points)
        return values - units.scale.log().sum() if isinstance(units, Units) else values

    def _in_flows_units(self, x: Tensor, time: float, points: int = _FITTED_POINTS) -> Tensor:
        if (values := self._carried(x, time)) is None:
            return self._fitted(time, points)(x)
        # Maps keep a support bounded, while the entropy at once spreads mass everywhere.
        if time and values.isneginf().any() and not needs_density(self._energy(x).functional):
            return values.where(values.isfinite(), self._fitted(time, points)(x))
        return values

    def pressure_force(self, x: Tensor, time: float) -> Tensor:
        """−∇P/ρ = −(dP/dρ) ∇log ρ, in the flow's units. It is 0 without an internal energy."""
        if not (energy := self._energy(x)).diffuses:
            return torch.zeros_like(x)
        if self._carried(x[:1], time) is None:
            with torch.enable_grad():
                values = self._fitted(time, _FITTED_POINTS)(x := x.clone().requires_grad_())
                (score,) = torch.autograd.grad(values.sum(), x)
        else:  # By central differences.
            nudge = _NUDGE * width(from_user(self.snapshots[time], self.chain.units))
            offsets = nudge * torch.eye(x.shape[1]).to(x)[:, None]
            sides = torch.stack([x + offsets, x - offsets])
            ahead, behind = self._in_flows_units(sides.flatten(0, 2), time).view(sides.shape[:3])
            values, score = (ahead[0] + behind[0]) / 2, (ahead - behind).T / (2 * nudge)
        if not (needs_density(energy.functional) or energy.functional.is_gradient()):
            return -score @ Landscape.of(energy).diffusivity(x.shape[1])
        return -energy.pressures(values.detach())[1][:, None] * score

    def _carried(self, x: Tensor, time: float) -> Tensor | None:
        """The density that the start has, or that maps have carried from there."""
        start = self.chain.run.start
        if (values := self.chain.log_density(x, time)) is not None or time:
            return values
        if not self._energy(x).diffuses:
            return None
        return start_log_density(start, x) if has_density(start) and not start.region else None

    def _fitted(self, time: float, points: int) -> FittedDensity:
        if (time, points) not in self._fits:
            x = self.snapshots.get(time, torch.empty(0, self.chain.dim).double())
            if not (energy := self._energy(self.chain.run.particles)).diffuses:
                raise InputError("This run has no density: that needs a term such as rf.Entropy().")
            if not time and not is_sample(x):
                raise InputError("The start has no density: ask for a later time.")
            if time and len(x) < points:
                x = torch.cat([x, *self.chain.chunks(Draw(n=points - len(x), time=time))])
            landscape = Landscape.of(energy.at_time(time))
            self._fits[time, points] = FittedDensity(from_user(x, self.chain.units), landscape)
        return self._fits[time, points]

    def _energy(self, x: Tensor) -> Energy:
        run = self.chain.run
        return self.force.energy(x, None, run.target, run.start.region, FLOW_TOLERANCE)
