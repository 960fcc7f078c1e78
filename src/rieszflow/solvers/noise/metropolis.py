"""One step of dx = −∇V dt + √(2θ) dW, with Metropolis's test for each particle (MALA).

The test keeps exp(−V/θ) exactly at rest, so jumps, kinks and bounded supports need no case of their
own. It needs each particle's own energy, so F has only potentials here. `heun.py` takes the rest.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.problem.domains.region import Region
from rieszflow.solvers.noise.landscape import Landscape, Walkers, dots
from rieszflow.solvers.noise.obstacles import WALL, hops, thickness

# A move that lowers V by more than so many θ √d is always accepted. Its reverse all but never
# happens, and the test would stall a cold cloud on each concave slope.
_FREE_FALL = 10
_SLIGHT = 2  # A lenient step tests only the moves whose ratio has a larger logarithm.


class Move(NamedTuple):
    walkers: Walkers
    excess: Tensor  # −log of Metropolis's ratio for each particle. An exact step has 0.
    thinnest: float | None  # The `thickness` of a wall, if a particle would have hopped over one.


def metropolis_step(
    landscape: Landscape, here: Walkers, tau: float, generator: torch.Generator,
    is_lenient: bool = False, looks_for_walls: bool = True,
) -> Move:  # fmt: skip
    proposal = _proposal(landscape, here, tau, generator)
    return tested(landscape, here, *proposal, generator, is_lenient, looks_for_walls)


def tested(
    landscape: Landscape, here: Walkers, there: Walkers, excess: Tensor,
    generator: torch.Generator, is_lenient: bool = False, looks_for_walls: bool = True,
) -> Move:  # fmt: skip
    """Each particle moves `there` with the probability exp(−`excess`)."""
    theta, dim = landscape.temperature, here.x.shape[1]
    excess.masked_fill_(there.potential - here.potential < -_FREE_FALL * dim**0.5 * theta, 0)
    excess.nan_to_num_(math.inf, math.inf)
    if is_lenient:
        excess.masked_fill_(excess.abs() < _SLIGHT, 0)
    thinnest = None
    if looks_for_walls and (blocked := int((excess > WALL * dim**0.5).sum())):
        has_hopped = hops(landscape, here, there) & (excess <= WALL)
        if has_hopped.any():
            excess.masked_fill_(has_hopped, math.inf)
            thinnest = thickness(landscape, here, there, has_hopped, blocked)
    accept(here, there, excess, generator)
    return Move(there, excess, thinnest)


def accept(here: Walkers, there: Walkers, excess: Tensor, generator: torch.Generator) -> float:
    """Puts the rejected moves of `there` back, and returns the fraction that is accepted."""
    rejected = (~(excess <= _exponential(here.x, excess.shape, generator))).nonzero()[:, 0]
    for new, old in zip(there, here, strict=True):
        if new is not None and old is not None:
            new.index_copy_(0, rejected, old.index_select(0, rejected))
    return 1 - len(rejected) / len(excess)


def _proposal(
    landscape: Landscape, here: Walkers, tau: float, generator: torch.Generator
) -> tuple[Walkers, Tensor]:
    """Euler and Maruyama's step, and −log of its Metropolis ratio."""
    x, sigma = here.x, math.sqrt(2 * landscape.temperature * tau)
    noise = torch.randn(x.shape, generator=generator, dtype=torch.float32, device=x.device).to(x)
    y, forwards = x.add(noise, alpha=sigma).sub_(here.gradient, alpha=tau), dots(noise, noise)
    if box := landscape.energy.region:
        push = push_of_walls(box, x, y, sigma, generator)
        y = box.project(y.add_(push))
        # The way back meets the walls as often. This is Girsanov's formula for both ways.
        forwards.add_(dots(y - x, push), alpha=4 / sigma**2)
        noise.add_(push, alpha=2 / sigma)
    there = landscape.at(y)
    rise = there.potential - here.potential
    back = noise.sub_(here.gradient, alpha=tau / sigma).sub_(there.gradient, alpha=tau / sigma)
    return there, (dots(back, back) - forwards).div_(2).add_(rise, alpha=1 / landscape.temperature)


def push_of_walls(
    box: Region, x: Tensor, y: Tensor, sigma: float | Tensor, generator: torch.Generator
) -> Tensor:
    """Skorokhod's reflection: by as much as the path from x to y would have left the box.

    The path's extremes are those of a Brownian bridge. Under a constant force this is exact.
    """
    squares = (y - x).square_().add_(_exponential(x, x.shape, generator).to(x).mul_(2 * sigma**2))
    reach, middle = squares.sqrt_().div_(2), x.lerp(y, 0.5)
    lowest, highest = middle - reach, middle + reach
    return box.project(lowest).sub_(lowest).add_(box.project(highest).sub_(highest))


def _exponential(like: Tensor, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
    uniform = torch.rand(shape, generator=generator, dtype=torch.float32, device=like.device)
    return uniform.neg_().log1p_().neg_()
