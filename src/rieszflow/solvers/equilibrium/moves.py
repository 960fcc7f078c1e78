"""Two moves that keep a law exactly: a local one along the force, and a jump to anywhere."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from rieszflow.solvers.equilibrium.mixture import Mixture, normal
from rieszflow.solvers.noise.landscape import Landscape, Walkers, dots
from rieszflow.solvers.noise.metropolis import accept

_LEAPS = 4  # Of the leapfrog method. One would be Langevin's step.
_ACCEPTED = 0.65  # The fraction of Hamiltonian moves that is best in many dimensions.
_SIZE_RANGE = 2.0  # Each particle draws its log step size from so wide a range, as scales differ.


@dataclass(frozen=True, eq=False)
class Tempered:
    """The law π^β ρ^(1 − β), for a Gaussian ρ. A walker's potential is −log of that."""

    landscape: Landscape
    beta: float = 1.0
    centre: Tensor | float = 0.0
    widths: Tensor | float = 1.0

    def at(self, x: Tensor) -> Walkers:
        (potential, slope), heat = self.landscape.potentials(x), self.landscape.temperature
        is_out = ~potential.isfinite()
        if self.landscape.energy.region:
            is_out |= (self.landscape.energy.folded(x) != x).any(1)
        potential, slope = potential * (self.beta / heat), slope.mul_(self.beta / heat)
        if self.beta < 1:
            z = (x - self.centre) / self.widths
            potential += (1 - self.beta) / 2 * dots(z, z)
            slope.add_(z.div_(self.widths), alpha=1 - self.beta)
        return Walkers(x, potential.masked_fill_(is_out, math.inf), slope, None)


def moved(
    law: Tempered, here: Walkers, mixture: Mixture, size: float, generator: torch.Generator
) -> tuple[Walkers, float]:
    """A Hamiltonian move in the shape of each particle's component, and a better `size`."""
    shares = mixture.log_parts(here.x).log_softmax(1)
    chance = torch.rand(len(shares), 1, generator=generator, device=shares.device)
    parts, order = (shares.exp().cumsum(1)[:, :-1] < chance).sum(1).sort(stable=True)
    counts = parts.bincount(minlength=shares.shape[1]).tolist()
    there = start = _rows(here, order)
    sizes = size * (torch.rand_like(chance, generator=generator) * -_SIZE_RANGE).exp().to(there.x)
    momenta = normal(there.x, generator)
    excess = shares[order, parts] - start.potential - dots(momenta, momenta) / 2
    for leap in range(_LEAPS + 1):
        force = mixture.shaped(there.slope, counts, is_force=True)
        momenta.addcmul_(force, sizes, value=-1 if 0 < leap < _LEAPS else -0.5)
        if leap < _LEAPS:
            x = mixture.shaped(momenta, counts).mul_(sizes).add_(there.x).nan_to_num_(0, 0, 0)
            there = law.at(law.landscape.energy.wrapped(x))
    excess += there.potential + dots(momenta, momenta) / 2
    excess -= mixture.log_parts(there.x).log_softmax(1).gather(1, parts[:, None])[:, 0]
    rate = accept(start, there, excess, generator)
    return _rows(there, order.argsort()), size * math.exp(2 * (rate - _ACCEPTED))


def jumped(
    law: Tempered, here: Walkers, mixture: Mixture, generator: torch.Generator
) -> tuple[Walkers, Tensor]:
    """Each particle is offered a draw from the mixture q, which so moves mass between modes.

    Also gives log π/q at the particles and at the draws.
    """
    there = law.at(mixture.draw(here.x, generator))
    ours, theirs = (-own.potential - mixture.log_parts(own.x).logsumexp(1) for own in (here, there))
    accept(here, there, ours - theirs, generator)
    return there, torch.stack([ours, theirs])


def _rows(walkers: Walkers, rows: Tensor) -> Walkers:
    return Walkers(walkers.x[rows], walkers.potential[rows], walkers.slope[rows], None)


def bridged(ours: Tensor, theirs: Tensor) -> tuple[float, float]:
    """log Z and its standard error, by Bennett's acceptance ratio. A column is one particle's."""
    log_z, count, ours, theirs = ours.median(), ours.shape[1], ours.flatten(), theirs.flatten()
    for _ in range(30):
        shares = torch.stack([log_z - ours, theirs - log_z]).sigmoid() + 1e-300
        log_z = log_z + shares.mean(1).log().diff()[0]
    return float(log_z), float((shares.std(1) / shares.mean(1)).norm()) / count**0.5
