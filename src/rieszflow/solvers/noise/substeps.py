"""Takes noisy particles through an interval of time, in substeps that are sized by their error.

Metropolis's test makes the law at rest exact. What remains is an error in time: a substep makes the
flow too slow or too fast by a small fraction, its lag. On a smooth barrier the test itself causes
most of that. So there the substeps are lenient: they skip the test where its ratio is near 1, and
are short enough for Euler's bias to be small.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from rieszflow.base.precision import resolving_dtype
from rieszflow.base.streams import stream_on
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.solvers.noise.landscape import Landscape, Walkers, dots
from rieszflow.solvers.noise.metropolis import metropolis_step
from rieszflow.solvers.noise.obstacles import has_jump
from rieszflow.solvers.schedules import too_short
from rieszflow.solvers.task import Task

_BATCH = 4  # Substeps between two looks at their error.
_SUBSTEPS_PER_JUMP_TEST = 16
# The lag for each rejected fraction. Where all particles run that risk alike, as in many
# dimensions, a longer τ makes up for the lost time. At a wall or a jump it does so only in part.
_PER_COMMON_REJECTION, _PER_LOCAL_REJECTION = 1 / 50, 1 / 7
# The lag for each τ × the concavity of a barrier's top, from the steps' transition matrices.
_PER_CONCAVITY, _PER_CONCAVITY_IF_LENIENT = 0.5, 0.06
_LENIENT_BIAS = 3.5  # In tolerances. A lenient step widens a well's variance by τ × curvature / 2.
_STIFFEST = 0.5  # τ × curvature. Longer steps overshoot a well, and so leap over barriers.
_STUCK = 0.25  # The fraction of particles, in tolerances, that may be rejected in every substep.
_TAKEN_BACK = 4  # A batch of substeps with so many times the allowed lag is repeated.
_COUNTED = 10  # Up to so many rejections in a batch may be chance.
_LARGEST_GAIN, _LEAST_GAIN = 0.5, 0.03  # Of the controller of log τ. It is lower for few particles.
_ACROSS = 5  # A box is at least so many standard deviations of a substep's noise wide.
_ROUNDED_ENERGY = 1e4  # In θ. Below it, float32 resolves Metropolis's ratio.
_SHORTEST = 1e-12  # Of the interval.


class _Symptoms(NamedTuple):
    """What a batch of substeps shows of its error. The curvatures are along the moves."""

    rejected: float  # The expected fraction.
    common: float  # The part of that which is spread evenly: the upper quartile of the risks.
    stuck: float  # The fraction that overshoots each time, as in a funnel's neck.
    curvature: float  # F's RMS.
    concavity: float  # The potential's most negative curvature.

    @classmethod
    def of(cls, excesses: Tensor, here: Walkers, there: Walkers, tau: float, theta: float) -> Self:
        """From each substep's `excess`, and the two ends of the last one."""
        (count, dim), move, gradient = here.x.shape, there.x - here.x, there.gradient
        rejected = 1 - float(excesses.clamp(0, 20).neg_().exp_().mean())
        some = excesses[-1, :: 1 + count // 1000].abs()
        common = min(rejected, float(some.where(some < 1, 0).kthvalue(1 + 3 * len(some) // 4)[0]))
        is_stuck = (excesses.amin(0) > 1) & (tau * dots(gradient, gradient) > theta * dim)
        squares = dots(move, move)
        # A short move across a kink must not count for more than a usual one.
        bends = dots(there.slope - here.slope, move) / squares.clamp_min(2 * theta * tau)
        curvature = float((gradient - here.gradient).norm()) / (float(squares.sum()) ** 0.5 or 1)
        stuck = max(0, int(is_stuck.sum()) - 1) / count
        return cls(rejected, common, stuck, curvature, max(0, -float(bends.min())))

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
    concavity: float = 0.0  # A decaying maximum, as few particles are ever on a barrier's top.
    thinnest: float | None = None  # As in a `Move`.
    has_jumps: bool = False
    is_lenient: bool = False
    delay: float = 0.0  # The lags, times their durations.

    def through(
        self, task: Task, x: Tensor, duration: float, allowed: float, tolerance: float
    ) -> tuple[Tensor, Self]:
        """From the task's time on, with the `allowed` lag. A size that the user gave is kept."""
        landscape, rng = Landscape.of(task.energy), stream_on(x.device, task.shared_stream("noise"))
        longest = duration / (_BATCH if task.may_adapt else 1)
        here = in_cheapest_type(landscape, x, min(self.size, longest))
        state, left, end = self, duration, task.time + duration
        # Under a steady potential, a mode that is much faster than 1/t has come to rest.
        fastest = math.inf if landscape.is_driven else 4 / end
        while left > 0:
            task.heartbeat()
            resolving = state.resolving(landscape, landscape.temperature)
            size = min(state.size, longest, resolving)
            needed = math.ceil(left / size * (1 - _SHORTEST))
            span, taken, time = left / needed, min(needed, _BATCH), end - left
            if span < _SHORTEST * duration:
                raise too_short(time, span)
            # The coordinate that causes a rejection hardly loses by it, but all the others do.
            tau = span / (1 - state.rejected * (1 - 1 / x.shape[1]))
            times = [time + (k + 0.5) * span for k in range(taken)]
            there, seen, state = Substeps._batch(state, landscape, here, tau, times, rng)
            of_euler, chance = tau * min(seen.curvature, fastest) / 2, _COUNTED / (taken * len(x))
            is_off = not max(of_euler, seen.lag_by_rejections(chance)) < _TAKEN_BACK * allowed
            if task.may_adapt and (
                is_off or state.resolving(landscape, landscape.temperature) < resolving
            ):
                state = replace(state, size=span / 2, rejected=0.0)
                continue
            here, left = there, span * (needed - taken)

            concavity = max(seen.concavity, state.concavity * max(0, time) / times[-1])
            strict, lenient = (
                max(of_euler, seen.lag_by_rejections(), tau * concavity * factor)
                for factor in (_PER_CONCAVITY, _PER_CONCAVITY_IF_LENIENT)
            )
            delay = state.delay + taken * span * (lenient if state.is_lenient else strict)
            state = replace(state, count=state.count + taken, concavity=concavity, delay=delay)
            if not task.may_adapt:
                continue
            # From here on, each is a multiple of what is allowed.
            strict = max(strict / allowed, tau * seen.curvature / _STIFFEST)
            bias = math.inf if state.has_jumps else tau * seen.curvature / 2 / _LENIENT_BIAS
            lenient = max(lenient / allowed, bias / tolerance)
            excess = max(min(strict, lenient), seen.stuck / _STUCK / tolerance)
            gain = min(_LARGEST_GAIN, max(_LEAST_GAIN, allowed / chance))
            size = span * math.exp(gain * max(-2, 1 - excess))
            state = replace(
                state, size=size if excess > 1 else max(size, state.size),
                rejected=min(0.5, state.rejected + gain * (seen.rejected - state.rejected)),
                is_lenient=lenient < strict,
            )  # fmt: skip
        return task.energy.wrapped(task.energy.confined(here.x.double())), state

    def resolving(self, landscape: Landscape, temperature: float) -> float:
        """The longest substep whose noise is small beside the box and the thinnest wall."""
        box = landscape.energy.region
        sides = (box.high - box.low).tolist() if isinstance(box, BoxRegion) else []
        narrowest = min(filter(None, [*sides, 2 * (self.thinnest or math.inf)]))
        return float((narrowest / _ACROSS) ** 2 / 2 / temperature)

    def _batch(
        self, landscape: Landscape, there: Walkers, tau: float, times: list[float],
        generator: torch.Generator,
    ) -> tuple[Walkers, _Symptoms, Self]:  # fmt: skip
        """One substep for each of the times. The state learns of the walls and jumps on the way."""
        excesses, thinnest = [], self.thinnest
        for time in times:
            here = (
                (landscape := landscape.at_time(time)).at(there.x) if landscape.is_driven else there
            )
            looks = time == times[0] or thinnest is not None
            there, excess, wall = metropolis_step(
                landscape, here, tau, generator, self.is_lenient, looks
            )
            thinnest = min(wall, thinnest or math.inf) if wall else thinnest
            excesses.append(excess)
        seen = _Symptoms.of(torch.stack(excesses), here, there, tau, landscape.temperature)
        is_due = self.is_lenient and self.count % _SUBSTEPS_PER_JUMP_TEST < len(times)
        has_jumps = self.has_jumps or (is_due and has_jump(landscape, here, there))
        return there, seen, replace(self, thinnest=thinnest, has_jumps=has_jumps)


def in_cheapest_type(landscape: Landscape, x: Tensor, tau: float) -> Walkers:
    """float32, if that resolves a tenth of the noise and the potential's changes."""
    if resolving_dtype(x, math.sqrt(landscape.temperature * tau) / 10) == torch.float32:
        here = landscape.at(x.float())
        if float(here.potential.abs().max()) < _ROUNDED_ENERGY * landscape.temperature:
            return here
    return landscape.at(x)
