"""Takes noisy particles through an interval of time, in substeps that are sized by their error.

Metropolis's test makes the law at rest exact. What remains is an error in time: a substep makes the
flow too slow or too fast by a small fraction, its lag.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from rieszflow.base.errors import DivergenceError
from rieszflow.base.precision import resolving_dtype
from rieszflow.base.streams import stream_on
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.solvers.noise.metropolis import Landscape, Walkers
from rieszflow.solvers.task import Task

_BATCH = 4  # Substeps between two looks at their error.
# The lag for each rejected fraction. Where all particles run that risk alike, as in many
# dimensions, a longer τ makes up for the lost time. At a wall or a jump it does so only in part.
_PER_COMMON_REJECTION, _PER_LOCAL_REJECTION = 1 / 25, 1 / 7
# The lag for each τ × the concavity of a barrier's top. Both are from the spectra of the steps'
# transition matrices for two wells, where the test causes most of the lag.
_PER_CONCAVITY, _PER_CONCAVITY_IF_LENIENT = 0.5, 0.1
_LENIENT_BIAS = 3  # In tolerances. A lenient step widens a well's variance by τ × curvature / 2.
_STIFFEST = 0.5  # τ × curvature. Longer steps overshoot a well, and so leap over barriers.
_STUCK = 0.25  # In tolerances. Many more would be where the few that are stuck could not get.
_TAKEN_BACK = 4  # Times the allowed lag.
_COUNTED = 10  # So many rejections may be chance.
_LARGEST_GAIN, _LEAST_GAIN = 0.5, 0.03  # By which log τ follows the lag. Few particles need less.
_ACROSS = 5  # Deviations of a substep's noise, across a box. A wall needs half as many.
_ROUNDED_ENERGY = 1e4  # In θ. Below it, float32 resolves Metropolis's ratio.
_SHORTEST = 1e-12  # Of the interval.


class _Batch(NamedTuple):
    """The points after a few substeps, and what these have shown."""

    walkers: Walkers
    rejected: float  # The expected fraction.
    common: float  # The part of it that a typical particle has.
    stuck: float  # The fraction that overshoots each time, as in a funnel's neck.
    curvature: float
    concavity: float
    thinnest: float  # Wall that particles have stepped over.

    @classmethod
    def taken(
        cls, landscape: Landscape, here: Walkers, tau: float, times: list[float],
        generator: torch.Generator, is_lenient: bool,
    ) -> Self:  # fmt: skip
        excesses, thinnest = [], math.inf
        for time in times:
            if landscape.is_driven:
                here = (landscape := landscape.at_time(time)).at(here.x)
            here, excess, thickness = landscape.step(last := here, tau, generator, is_lenient)
            thinnest = min(thinnest, thickness)
            excesses.append(excess)
        rejected = 1 - float(torch.cat(excesses).clamp_(0, 20).neg_().exp_().mean())
        common = min(rejected, float(excess[:: 1 + len(excess) // 1000].abs().median()))
        is_stuck = (torch.stack(excesses).amin(0) > 1) & landscape.is_steep(here, tau)
        stuck = max(0, int(is_stuck.sum()) - 1) / len(excess)
        return cls(here, rejected, common, stuck, *landscape.curvatures(last, here, tau), thinnest)

    def lag_by_rejections(self, by_chance: float = 0) -> float:
        local = self.rejected - self.common
        lag = _PER_COMMON_REJECTION * self.common + _PER_LOCAL_REJECTION * local
        return lag * (1 - by_chance / self.rejected) / (1.01 - self.rejected) if lag else 0.0


@dataclass(frozen=True, eq=False)
class Substeps:
    """What the substeps so far say about the next."""

    size: float = math.inf
    count: int = 0
    rejected: float = 0.0  # The usual fraction.
    concavity: float = 0.0  # The largest of late. Few particles are ever on a barrier's top.
    thinnest: float = math.inf  # Wall.
    is_lenient: bool = False
    delay: float = 0.0  # The lags, times their durations.

    def through(
        self, task: Task, x: Tensor, duration: float, allowed: float, tolerance: float
    ) -> tuple[Tensor, Self]:
        """From the task's time on, with the `allowed` lag. A size that the user gave is kept."""
        landscape, rng = Landscape.of(task.energy), stream_on(x.device, task.shared_stream("noise"))
        longest = duration / (_BATCH if task.may_adapt else 1)
        here = _in_cheapest_type(landscape, x, min(self.size, longest))
        state, left, end, side = self, duration, task.time + duration, _narrowest_side(landscape)
        while left > 0:
            task.heartbeat()
            fitting = (min(2 * state.thinnest, side) / _ACROSS) ** 2 / (2 * landscape.temperature)
            needed = math.ceil(left / min(state.size, longest, fitting) * (1 - _SHORTEST))
            span, taken, time = left / needed, min(needed, _BATCH), end - left
            if span < _SHORTEST * duration:
                raise DivergenceError(
                    f"Near t = {time:.3g} the steps have shrunk to {span:.1g}: the force blows up "
                    "there, or the energy is not defined beyond. Lower t_end, or mend the energy."
                )
            # The coordinate that causes a rejection hardly loses by it, but all the others do.
            tau = span / (1 - state.rejected * (1 - 1 / x.shape[1]))
            times = [time + (k + 0.5) * span for k in range(taken)]
            batch = _Batch.taken(landscape, here, tau, times, rng, state.is_lenient)

            # Euler's lag. Under a steady potential, a mode much faster than 1/t has come to rest.
            fastest = math.inf if landscape.is_driven or landscape.pairs else 4 / end
            of_euler, chance = tau * min(batch.curvature, fastest) / 2, _COUNTED / (taken * len(x))
            sure_lag = max(of_euler, batch.lag_by_rejections(chance))
            is_off = not sure_lag < _TAKEN_BACK * allowed or batch.thinnest < state.thinnest
            if task.may_adapt and is_off:
                thinnest = min(batch.thinnest, state.thinnest)
                state = replace(state, size=span / 2, rejected=0.0, thinnest=thinnest)
                continue
            concavity = max(batch.concavity, state.concavity * max(0, time) / times[-1])
            strict, lenient = (
                max(of_euler, batch.lag_by_rejections(), tau * concavity * factor)
                for factor in (_PER_CONCAVITY, _PER_CONCAVITY_IF_LENIENT)
            )
            delay = state.delay + taken * span * (lenient if state.is_lenient else strict)
            state = replace(state, count=state.count + taken, concavity=concavity, delay=delay)
            here, left, stiffness = batch.walkers, span * (needed - taken), tau * batch.curvature
            if task.may_adapt:
                bias, stuck = stiffness / 2 / _LENIENT_BIAS, batch.stuck / _STUCK
                strict = max(strict / allowed, stiffness / _STIFFEST)
                lenient = max(lenient / allowed, bias / tolerance)
                excess = max(min(strict, lenient), stuck / tolerance)
                gain = min(_LARGEST_GAIN, max(_LEAST_GAIN, allowed / chance))
                size = span * math.exp(gain * max(-2, 1 - excess))
                state = replace(
                    state, size=size if size < span else max(size, state.size),
                    rejected=min(0.5, state.rejected + gain * (batch.rejected - state.rejected)),
                    is_lenient=lenient < strict,
                )  # fmt: skip
        return task.energy.confined(here.x.double()), state


def _narrowest_side(landscape: Landscape) -> float:
    box = landscape.energy.region
    sides = (box.high - box.low).tolist() if isinstance(box, BoxRegion) else []
    return min((side for side in sides if side), default=math.inf)


def _in_cheapest_type(landscape: Landscape, x: Tensor, tau: float) -> Walkers:
    """float32, if that resolves a tenth of the noise and the potentials' changes."""
    if resolving_dtype(x, math.sqrt(landscape.temperature * tau) / 10) == torch.float32:
        here = landscape.at(x.float())
        if float(here.potential.abs().max()) < _ROUNDED_ENERGY * landscape.temperature:
            return here
    return landscape.at(x)
