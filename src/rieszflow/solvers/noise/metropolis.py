"""One step of dx = −∇F dt + √(2θ) dW, with Metropolis's test for each particle (MALA).

The test keeps exp(−V/θ) exactly at rest, so jumps, kinks and bounded supports need no case of their
own. It needs each particle's change of energy. Potentials tell that. The other terms are
continuous, so theirs is the work of their force, by the trapezoid rule.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from rieszflow.problem.densities import LEAST_SAMPLE
from rieszflow.problem.domains.region import Region
from rieszflow.problem.functionals.base import WeightedSum
from rieszflow.problem.functionals.custom import potentials_at
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import acts_alone, internal_terms

# A particle that falls by so many θ √d would hardly ever come back, so the test has nothing to
# balance. It would only stop a cold cloud on each concave slope.
_FREE_FALL = 10
_SLIGHT = 2  # In θ. A lenient step still tests a move whose ratio is further off.
_WALL = 4  # In θ.
_WALL_PROBES = 32  # Moves over it, and points along each.
_LEAST_HOPS, _HOPS_PER_BLOCKED = 3, 0.1


class Walkers(NamedTuple):
    """Points, with the potentials and their gradient there, and that of the other terms."""

    x: Tensor
    potential: Tensor
    slope: Tensor
    of_pairs: Tensor | None

    @property
    def gradient(self) -> Tensor:
        return self.slope if self.of_pairs is None else self.slope + self.of_pairs


class Move(NamedTuple):
    walkers: Walkers
    excess: Tensor  # −log of Metropolis's ratio for each particle. An exact step has 0.
    thinnest: float  # Of the walls that particles would have stepped over.


@dataclass(frozen=True, eq=False)
class Landscape:
    """F as the particles feel it. `pairs` has all terms but the potentials and the entropy."""

    energy: Energy
    pairs: Energy | None
    temperature: float
    is_driven: bool  # Whether it depends on the time.

    @classmethod
    def of(cls, energy: Energy) -> Self:
        others = [
            (weight, term)
            for weight, term in energy.functional.weighted_terms()
            if weight and not acts_alone(term)
        ]
        pairs = WeightedSum(terms=[term for _, term in others], weights=[w for w, _ in others])
        temperature = sum(weight for weight, _ in internal_terms(energy.functional))
        rest = energy.replaced(functional=pairs) if others else None
        return cls(energy, rest, temperature, energy.functional.depends_on_time())

    def at_time(self, time: float) -> Self:
        pairs = self.pairs and self.pairs.at_time(time)
        return replace(self, energy=self.energy.at_time(time), pairs=pairs)

    def potentials(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Their sum at each point, and its gradient."""
        ranks, scene = self.energy.ranks, self.energy.scene
        values, slope = potentials_at(self.energy.functional, x[ranks.rows(len(x))], scene)
        return ranks.gather(values, len(x)), ranks.gather(slope, len(x)).nan_to_num_(0, 0, 0)

    def at(self, x: Tensor) -> Walkers:
        of_pairs = self.pairs.batch_field(x).gradient if self.pairs else None
        return Walkers(x, *self.potentials(x), of_pairs)

    def step(
        self, here: Walkers, tau: float, generator: torch.Generator, is_lenient: bool = False
    ) -> Move:
        """A lenient step passes moves whose change of energy the forces at their ends explain."""
        theta, before, (count, dim) = self.temperature, here.gradient, here.x.shape
        noise, sigma = self._noise(here.x, generator), math.sqrt(2 * theta * tau)
        y, forwards = here.x.add(noise, alpha=sigma).sub_(before, alpha=tau), _squares(noise)
        of_walls: Tensor | float = 0.0
        if region := self.energy.region:
            push = _push_of_walls(region, here.x, y, sigma, generator)
            y = region.project(y.add_(push))
            of_walls = _dots(y - here.x, push) / tau
            noise.add_(push, alpha=2 / sigma)
        there = self.at(y)
        rise = there.potential - here.potential
        if there.of_pairs is not None and here.of_pairs is not None:
            rise += _dots(here.of_pairs + there.of_pairs, y - here.x) / 2
        # The noise that would lead back. The rise and both noises give Metropolis's ratio.
        noise.sub_(before, alpha=tau / sigma).sub_(there.gradient, alpha=tau / sigma)
        excess = (_squares(noise) - forwards).div_(2).add_(rise - of_walls, alpha=1 / theta)
        excess.masked_fill_(rise < -_FREE_FALL * dim**0.5 * theta, 0).nan_to_num_(
            math.inf, math.inf
        )
        if is_lenient:
            first, last = (_dots(end, y - here.x) - rise for end in (before, there.gradient))
            excess.masked_fill_((first / theta * last <= 0) & (excess.abs() < _SLIGHT), 0)
        thinnest = self._stop_at_walls(here, there, excess)
        chance = torch.rand(count, generator=generator, dtype=torch.float32, device=y.device)
        rows = (excess > chance.neg_().log1p_().neg_()).nonzero()[:, 0]
        for new, old in zip(there, here, strict=True):
            if new is not None and old is not None:
                new.index_copy_(0, rows, old.index_select(0, rows))
        return Move(there, excess, thinnest)

    def is_steep(self, here: Walkers, tau: float) -> Tensor:
        """Where the force moves a particle about as far as the noise does, or further."""
        return tau * _squares(here.gradient) > self.temperature * here.x.shape[1]

    def curvatures(self, here: Walkers, there: Walkers, tau: float) -> tuple[float, float]:
        """F's RMS curvature along a step's moves, and the potentials' most negative one."""
        squares = _squares(move := there.x - here.x)
        least = 2 * self.temperature * tau  # Or a short move across a kink would count for much.
        bends = _dots(there.slope - here.slope, move) / squares.clamp_min(least)
        change = float((there.gradient - here.gradient).norm())
        return change / (float(squares.sum().sqrt()) or math.inf), max(0, -float(bends.min()))

    def _stop_at_walls(self, here: Walkers, there: Walkers, excess: Tensor) -> float:
        """Rejects moves that have a wall at their middle. If they are many, it tells its thickness.

        A few always cut an obstacle's corner. So they count beside those that ended in a wall.
        """
        if not (blocked := int((excess > _WALL).sum())):
            return math.inf
        top = torch.maximum(here.potential, there.potential) + _WALL * self.temperature
        hops = ~(self.potentials(here.x.lerp(there.x, 0.5))[0] <= top) & (excess <= _WALL)
        excess.masked_fill_(hops, math.inf)
        if int(hops.sum()) < max(_LEAST_HOPS, _HOPS_PER_BLOCKED * blocked):
            return math.inf
        x, moves = here.x[hops][:_WALL_PROBES], (there.x - here.x)[hops][:_WALL_PROBES]
        along = x + torch.arange(_WALL_PROBES).to(x)[:, None, None] / _WALL_PROBES * moves
        heights = self.potentials(along.flatten(0, 1))[0].view(_WALL_PROBES, -1)
        within = (~(heights <= top[hops][:_WALL_PROBES])).sum(0).clamp_min(1) / _WALL_PROBES
        return float((within * moves.norm(dim=1)).median())

    def _noise(self, x: Tensor, generator: torch.Generator) -> Tensor:
        noise = torch.randn(x.shape, generator=generator, dtype=torch.float32, device=x.device)
        noise = noise.to(x.dtype)
        if not self.pairs or len(x) < LEAST_SAMPLE:
            return noise
        # Pair sums keep clouds small. So take out what would shift or stretch one by chance.
        offsets = x - x.mean(0)
        offsets /= offsets.norm(dim=0).clamp_min_(torch.finfo(x.dtype).tiny)
        noise = noise - noise.mean(0) - offsets * (offsets * noise).sum(0)
        return noise.div_(noise.std(0, correction=0))


def _push_of_walls(
    box: Region, x: Tensor, y: Tensor, sigma: float, generator: torch.Generator
) -> Tensor:
    """Skorokhod's reflection: by as much as the path from x to y would have left the box.

    The path's extremes are those of a Brownian bridge. Under a constant force this is exact.
    """
    chance = torch.rand(x.shape, generator=generator, dtype=torch.float32, device=x.device)
    reach = (y - x).square_().sub_(chance.neg_().log1p_(), alpha=2 * sigma**2).sqrt_().div_(2)
    lowest = (middle := x.lerp(y, 0.5)) - reach
    highest = middle.add_(reach)
    return box.project(lowest).sub_(lowest).add_(box.project(highest).sub_(highest))


def _squares(rows: Tensor) -> Tensor:
    return _dots(rows, rows)


def _dots(a: Tensor, b: Tensor) -> Tensor:
    """Of their rows. Over few columns a product is several times faster than `sum`."""
    return (a * b) @ a.new_ones(a.shape[1])
