"""`minimize` for a free energy, whose minimiser is π ∝ exp(−V/θ).

Fisher–Rao steps reweigh and resample a wide Gaussian towards π, each followed by a local move.
Then the particles move and jump under π itself, until they have forgotten where they were.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from scipy.optimize import brentq
from torch import Tensor

from rieszflow.base.clouds import draw_evenly
from rieszflow.base.errors import InputError
from rieszflow.base.streams import stream_on
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.equilibrium.mixture import FITTED, Mixture, normal
from rieszflow.solvers.equilibrium.moves import Tempered, bridged, jumped, moved
from rieszflow.solvers.memory import State
from rieszflow.solvers.noise.landscape import Landscape, Walkers
from rieszflow.solvers.noise.laws import correlation, shift_between, shift_by_chance
from rieszflow.solvers.noise.substeps import in_cheapest_type
from rieszflow.solvers.noise.wells import descended, empty_wells
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.langevin import density_memory
from rieszflow.solvers.task import Memory, Outcome, Task

_POPULATION = 4000  # Points on the way to π, whatever N is.
_AT_PI = 10_000  # Points from there on, or N if that is more.
_KEPT = 0.9  # The fraction of the effective sample size that a Fisher–Rao step keeps.
_MOVES = 8  # In one step of the run.
_BLOCK_NUMBERS = 2**19  # Moved at one time, so that they stay in the cache.
_STEEPEST = 3.0  # Slopes count up to this multiple of their median, or a wall sets the shape.
_SEARCHES = (0, 2)  # Before these steps at π, probes look for wells that have no particles.
_LONGEST_WAY = 300  # Steps times √d on the way to π, which without a finite mass never ends.
_MOST_STEPS = 32  # At π.
_BY_CHANCE = 3.5  # Standard errors by which a mean may change.
_KNOWN = 0.1  # The largest error of log Z that needs no warning.


@dataclass(frozen=True, eq=False)
class Search(State):
    points: Tensor
    centre: Tensor
    widths: Tensor
    beta: float = 0.0
    size: float = 0.5  # Of a leap, in the local widths.
    mixture: Mixture | None = None
    age: int = 0  # Steps at π.
    earlier: Tensor | None = None  # The points when `age` was last a power of 2.
    correlation: float = 1.0  # Of those with the ones before.
    has_mixed: bool = False
    log_z: float = math.nan
    log_z_error: float = math.nan

    def tempered(self, law: Tempered, x: Tensor, rng: torch.Generator) -> Self:
        """A Fisher–Rao step as long as `_KEPT` allows, and a local move."""
        centre, widths = self.centre.to(x), self.widths.to(x)
        gains = (((x - centre) / widths).square().sum(1) / 2 - law.at(x).potential).double()

        def weights(logarithm: float) -> Tensor:
            return (math.exp(logarithm) * gains).softmax(0)

        def spare(logarithm: float) -> float:
            return 1 / float(weights(logarithm).square().sum()) - _KEPT * len(x)

        most = math.log(1 - self.beta)
        step = most if spare(most) >= 0 else brentq(spare, -700, most, xtol=0.01)
        beta = 1.0 if step == most else self.beta + math.exp(step)
        law = replace(law, beta=beta, centre=centre, widths=widths)
        here = law.at(x[draw_evenly(weights(step).cpu(), len(x))])
        there, size = moved(law, here, shape := _local_shape(here, widths), self.size, rng)
        return replace(self, points=there.x.double(), beta=beta, size=size, mixture=shape)

    def stirred(self, law: Tempered, x: Tensor, rng: torch.Generator) -> Self:
        """These points after `_MOVES` moves and jumps under π."""
        assert self.mixture
        size, ends, ratios = self.size, [], []
        for block in self.cheapest(law, x).tensor_split(math.ceil(x.numel() / _BLOCK_NUMBERS)):
            here, rounds = law.at(block), []
            for _ in range(_MOVES):
                here, size = moved(law, here, self.mixture, size, rng)
                here, own = jumped(law, here, self.mixture, rng)
                rounds.append(own)
            ends.append(here.x)
            ratios.append(torch.stack(rounds[_MOVES // 2 :], 1))
        log_z, error = bridged(*torch.cat(ratios, 2)[..., min(FITTED, len(x) // 5 * 4) :].double())
        error = math.hypot(error, 0 if math.isnan(self.log_z) else (log_z - self.log_z) / 2)
        x = law.landscape.energy.folded(torch.cat(ends).double())
        return replace(self, points=x, size=size, log_z=log_z, log_z_error=error)

    def cheapest(self, law: Tempered, x: Tensor) -> Tensor:
        """In float32, if that resolves the narrowest component."""
        narrowest = self.mixture.narrowest if self.mixture else 0
        return in_cheapest_type(law.landscape, x, narrowest**2 / law.landscape.temperature).x


class Equilibrium(Scheme):
    """It has converged once less than `tolerance` of the particles' past is left in them."""

    tolerance: float

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        """The Gaussian covers the start, and also the places to which that would roll down."""
        law = Tempered(Landscape.of(energy))
        x = particles[torch.randint(len(particles), (_POPULATION,), generator=generator)]
        x = x + normal(x, generator) * (x.std(0) == 0) * scales.spread
        ends = descended(law.landscape, x[: _POPULATION // 8], float(x.std(0).norm()))[0]
        centre = (x.mean(0) + ends.mean(0)) / 2
        widths = (x.var(0) + (ends - x.mean(0)).square().mean(0)).sqrt()
        y = torch.cat([energy.folded(centre + widths * normal(x, generator)), x, particles])
        if not len(y := y[law.at(y).potential.isfinite()]):
            raise InputError("The potential is nowhere finite near the start: choose another init.")
        # Few may lie in the support, so their copies spread out in it first.
        shape = Mixture(x.new_ones(1), centre[None], widths[None])
        law = replace(law, beta=0, centre=centre, widths=widths)
        y = _spread(law, y[torch.arange(_POPULATION) % len(y)], shape, generator)
        return _shown(Search(y, centre, widths), len(particles))

    def step(self, task: Task) -> Outcome:
        search, law = Search.of(task.memory), Tempered(Landscape.of(task.energy))
        rng = stream_on(task.particles.device, task.shared_stream("moves"))
        x, count = search.points.to(task.particles), len(task.particles)
        if search.beta < 1:
            for _ in range(_MOVES):
                task.heartbeat()
                if search.beta < 1:
                    search = search.tempered(law, search.cheapest(law, search.points.to(x)), rng)
            is_lost = search.beta < 1 and task.number >= _LONGEST_WAY * math.sqrt(x.shape[1])
            return Outcome(*_shown(search, count), converged=is_lost)
        x = x[torch.arange(max(count, _AT_PI)) % len(x)]
        if search.age in _SEARCHES and len(wells := empty_wells(law.landscape, x)):
            x = _with_settlers(law, x, wells, rng)
        search = replace(search, mixture=Mixture.fitted(x, task.slicing_seed(0)))
        search = replace(search.stirred(law, x, rng), age=search.age + 1)
        search = self._judged(search, law)
        converged = search.has_mixed or search.age >= _MOST_STEPS
        return Outcome(*_shown(search, count), converged=converged)

    def doubts(self, memory: Memory) -> list[str]:
        if (search := Search.of(memory)).beta < 1:
            return [
                "The particles have not reached π, and are no sample of it. Raise t_end, if you "
                "set it. Or start nearer to its mass, and check that this is finite."
            ]
        if not search.has_mixed:
            return [
                "The particles have not mixed, so they and log_z may be wrong: their law still "
                f"changes, or they keep a correlation of {search.correlation:.2f} with their past. "
                "Rescale or transform the coordinates, or check that π has a finite mass."
            ]
        return ["log_z is uncertain, as no mixture is near π."] * (search.log_z_error > _KNOWN)

    def _judged(self, search: Search, law: Tempered) -> Search:
        x, earlier, age = search.points, search.earlier, search.age
        since = 1 << (age - 1).bit_length() >> 1  # The age of the earlier points.
        search = replace(search, earlier=x) if age.bit_count() == 1 else search
        if earlier is None or since < max(_SEARCHES) or age < max(1.5 * since, since + 2):
            return search
        old, new = (torch.cat([law.at(y).potential[:, None], y], 1) for y in (earlier.to(x), x))
        low, high = new[:_AT_PI].quantile(x.new_tensor([0.001, 0.999]), 0)  # For heavy tails.
        left = correlation(old.clamp(low, high), new.clamp(low, high))
        is_steady = shift_between(old, new) < shift_by_chance(10 * new.shape[1], len(x), len(x))
        drifts = (new - old).mean(0).abs() / (new - old).std(0)  # These show the far tails too.
        is_steady &= not (drifts > _BY_CHANCE / len(x) ** 0.5).any()
        has_mixed = is_steady and left < self.tolerance + 2 * math.sqrt(new.shape[1] / len(x))
        return replace(search, correlation=left, has_mixed=has_mixed)


def _local_shape(here: Walkers, widths: Tensor) -> Mixture:
    """One Gaussian, whose precision is the mean of the cloud's and the mean curvature E ∇V ∇Vᵀ."""
    x, slopes = (here.x - here.x.mean(0)) / widths, here.slope * widths
    lengths = slopes.norm(dim=1, keepdim=True)
    slopes /= (lengths / (_STEEPEST * lengths.median())).nan_to_num(1).clamp_min(1)
    precision = torch.linalg.pinv(x.T @ x / len(x), hermitian=True) + slopes.T @ slopes / len(x)
    values, axes = torch.linalg.eigh(precision / 2)
    root = (axes / values.clamp_min(1e-14 * values[-1]).sqrt()).T * widths
    return Mixture(x.new_ones(1), here.x.mean(0, keepdim=True), root[None])


def _with_settlers(law: Tempered, x: Tensor, wells: Tensor, rng: torch.Generator) -> Tensor:
    """A quarter of the points move to the wells, and spread there. Jumps then mend the masses."""
    rows = torch.arange(len(x) // 4, device=x.device)
    settlers = _spread(law, wells[rows % len(wells)], _local_shape(law.at(x), x.std(0)), rng)
    return x.index_copy(0, 4 * rows, settlers)


def _spread(law: Tempered, x: Tensor, shape: Mixture, rng: torch.Generator) -> Tensor:
    here, size = law.at(x), Search.size
    for _ in range(2 * _MOVES):
        here, size = moved(law, here, shape, size, rng)
    return here.x


def _shown(search: Search, count: int) -> tuple[Tensor, Memory]:
    """The run's particles are evenly spaced among the points, in which copies are neighbours."""
    total = len(search.points)
    x = search.points[torch.arange(count) * max(count, total) // count % total]
    return x, search.memory() | density_memory(search.points)
