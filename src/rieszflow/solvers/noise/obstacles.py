"""What a move's two ends do not tell: thin walls between them, and jumps of the potential."""

import math

import torch
from torch import Tensor

from rieszflow.solvers.noise.landscape import Landscape, Walkers, dots

WALL = 4  # In θ. Hardly a particle climbs so high in one step.
_PROBES = 32  # So many moves are probed, each at so many points.
# A few moves always cut an obstacle's corner. So hops over a wall count only if there are so many,
# in all and for each move that has ended inside a wall.
_LEAST_HOPS, _HOPS_PER_BLOCKED = 3, 0.1
_LEAST_JUMP = 0.02  # In θ. A smaller jump of V shifts less than half a percent of the mass.


def hops(landscape: Landscape, here: Walkers, there: Walkers) -> Tensor:
    """Whether each move has a wall at its middle."""
    return ~(landscape.potentials(here.x.lerp(there.x, 0.5))[0] <= _top(landscape, here, there))


def thickness(
    landscape: Landscape, here: Walkers, there: Walkers, has_hopped: Tensor, blocked: int
) -> float:
    """Of the wall that these moves have passed over. Infinity if they are too few to matter."""
    rows = has_hopped.nonzero()[:, 0]
    if len(rows) < max(_LEAST_HOPS, _HOPS_PER_BLOCKED * blocked):
        return math.inf
    x, moves = here.x[rows := rows[:_PROBES]], there.x[rows] - here.x[rows]
    along = x + torch.arange(_PROBES).to(x)[:, None, None] / _PROBES * moves
    heights = landscape.potentials(along.flatten(0, 1))[0].view(_PROBES, -1)
    within = (~(heights <= _top(landscape, here, there)[rows])).sum(0).clamp_min(1) / _PROBES
    return float((within * moves.norm(dim=1)).median())


def has_jump(landscape: Landscape, here: Walkers, there: Walkers) -> bool:
    """Whether a change of the potential lies outside those that its slopes on the way predict."""
    moves, rises = there.x - here.x, there.potential - here.potential
    misses = (rises - dots(here.slope + there.slope, moves) / 2).abs_()
    rows = misses.topk(min(_PROBES, len(misses)))[1]
    along = here.x[rows] + torch.linspace(0, 1, 9).to(moves)[:, None, None] * moves[rows]
    slopes = landscape.potentials(along.flatten(0, 1))[1].view_as(along)
    least, most = (slopes * moves[rows]).sum(2).aminmax(dim=0)
    gaps = torch.maximum(least - rises[rows], rises[rows] - most)
    return bool((gaps > _LEAST_JUMP * landscape.temperature).any())


def _top(landscape: Landscape, here: Walkers, there: Walkers) -> Tensor:
    return torch.maximum(here.potential, there.potential) + WALL * landscape.temperature
