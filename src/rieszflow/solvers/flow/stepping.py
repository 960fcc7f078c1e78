"""From what a user says about the steps to a `FlowSpec`. What is left open follows from F."""

import math
from dataclasses import replace
from typing import Any

import torch

from rieszflow.base.clouds import rms
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Riesz
from rieszflow.base.latents import Latents
from rieszflow.base.limits import MOST_STEPS
from rieszflow.base.settings import Natural, Positive, Settings, notices
from rieszflow.base.streams import stream
from rieszflow.problem.densities import is_sample
from rieszflow.problem.functionals.checks import check_terms
from rieszflow.problem.functionals.custom import potentials_at
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import acts_alone, is_noise
from rieszflow.problem.starts import Start
from rieszflow.solvers.diffusion_checks import check_diffusion
from rieszflow.solvers.flow.convergence import time_to_rest
from rieszflow.solvers.flow.spec import FlowSpec, first_particles
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import (
    USUAL_TOLERANCE,
    Adaptive,
    Constant,
    Growing,
    Pace,
    Schedule,
    Times,
)
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.trainer_settings import TrainerSettings

_PATIENCE = 10  # Near rest adaptive steps double, so their flows may last so many times longer.
_NOISE_PATIENCE = 1e6  # Noisy particles tell when they are at rest or trapped, and need no end.
_PROBED_WIDTHS = (1e-2, 1e-1, 1, 1e1, 1e2, 1e3, 1e6)  # In spreads, of test clouds.


class Stepping(Settings):
    """The settings that `flow`, the command line and `StepController` have in common."""

    scheme: Scheme
    schedule: Schedule | None = None
    tau: Positive | None = None
    t_end: Positive | None = None
    save_at: Times = None
    seed: Natural = 0
    trainer: TrainerSettings = TrainerSettings()

    @property
    def sums_tolerance(self) -> float:
        """Of fast sums. It shrinks with the steps' tolerance."""
        asked = self.schedule.tolerance if isinstance(self.schedule, Adaptive) else math.inf
        return self.scheme.sums_tolerance * min(1, asked / USUAL_TOLERANCE)

    def spec(
        self, energy: Energy, start: Start, scales: Scales, pace: Pace | None = None
    ) -> FlowSpec:
        """A stored run has its `pace` already, and `scales` that know F."""
        scheme, times = self.scheme, self.save_at or []
        schedule = self.schedule or default_schedule(scheme, self.tau, self.t_end, scales.has_goal)
        self._check(energy, is_adaptive := isinstance(schedule, Adaptive))
        if isinstance(scheme, TrainedScheme):
            scheme = scheme.suited_to(energy, scales, self.trainer)
        if pace is None:
            scales, pace = self._derived(energy, start, scales, is_adaptive)
        tau = self.tau if self.tau and scheme.has_time else pace.tau
        if isinstance(schedule, Growing) and scheme.has_time and tau > (schedule.largest or tau):
            tau = schedule.largest or tau
            if self.tau:
                notices.warning(f"schedule.largest={tau:g} lowers tau={self.tau:g} to that.")
        pace = replace(pace, tau=tau, t_end=self.t_end or max([pace.t_end, *times]))
        schedule = schedule if scheme.has_time else Constant()
        if schedule.count(pace) > MOST_STEPS:
            raise InputError(
                f"tau={tau:g}, {schedule!r} and t_end={pace.t_end:g} need more than {MOST_STEPS:,} "
                "steps: raise tau or the schedule's sizes, or lower t_end."
            )
        return FlowSpec(
            scheme=scheme,
            schedule=schedule,
            energy=energy,
            start=start,
            scales=scales,
            pace=pace,
            seed=self.seed,
            hardware=self.trainer,
            may_adapt=isinstance(schedule, Adaptive | Growing),
            has_given_end=self.t_end is not None,
            save_at=frozenset(times),
        )

    def _derived(
        self, energy: Energy, start: Start, scales: Scales, is_adaptive: bool
    ) -> tuple[Scales, Pace]:
        """Without a target, a flow ends when the paper's does, unless it will come to rest."""
        if self.scheme.has_time or not energy.diffuses:  # `minimize` finds the support itself.
            _check_start(energy, start, scales.n_particles, self.seed)
        check_terms(energy, first_particles(start, scales.n_particles, self.seed), scales.spread)
        if not scales.has_goal and self.scheme.has_time:
            duration = self.t_end if is_adaptive else None
            scales = _by_force(scales, energy, start, self.seed, duration)
        pace = self.scheme.pace(scales)
        is_open = not (self.t_end or energy.functional.depends_on_time()) and self.scheme.has_time
        if not (is_open and (scales.has_goal or _comes_to_rest(energy, start, scales))):
            return scales, pace
        is_adaptive &= energy.functional.is_gradient()  # Under a drift it may circle for ever.
        is_noisy = is_adaptive and is_noise(energy.functional)
        end = time_to_rest(self.scheme, scales, is_adaptive) * (_PATIENCE if is_adaptive else 1)
        return scales, replace(pace, t_end=end * (_NOISE_PATIENCE if is_noisy else 1))

    def _check(self, energy: Energy, is_adaptive: bool) -> None:
        scheme, name, last = self.scheme, type(self.scheme).__name__, max(self.save_at or [0])
        scheme.check_trainer(self.trainer)
        if is_adaptive:
            scheme.check_adaptive()
        if energy.functional.depends_on_time() and not scheme.has_time:
            raise InputError(f"{name} has no time for the potential: use another scheme.")
        if not (energy.functional.is_gradient() or scheme.follows_flow):
            raise InputError(
                f"Under a drift or a diffusivity F need not fall, so {name} has nothing to find: "
                "follow the flow with scheme=particle."
            )
        if energy.diffuses:
            check_diffusion(energy)
        if self.save_at and not scheme.follows_flow:
            raise InputError(f"{name} follows no flow in time: drop save_at, or the scheme.")
        if self.t_end and last > self.t_end * (1 + 1e-6):
            notices.warning(
                f"The flow ends at t_end={self.t_end:g}, before save_at's time {last:g}."
            )
        if self.tau and not scheme.has_time:
            notices.warning(f"{name} finds its own steps, so it ignores tau.")


def default_schedule(scheme: Scheme, tau: Any, t_end: Any, has_goal: bool) -> Schedule:
    """Steps are sized by their error, unless the user or the scheme sizes them."""
    if not (tau or scheme.sizes_its_steps):
        return Adaptive()
    is_constant = tau and t_end and scheme.follows_flow
    return Growing() if has_goal and not is_constant else Constant()


def _by_force(
    scales: Scales, energy: Energy, start: Start, seed: int, duration: float | None
) -> Scales:
    """Without a target, the unit of time is that in which the force moves the cloud by its size.

    One point has no size. Its unit of length is then the way that it could go in the `duration`.
    """
    x, kernel = first_particles(start, scales.n_particles, seed), energy.leading_kernel
    if not math.isfinite(force := rms(energy.at(x).gradient)):
        return scales
    spread, interacts = scales.spread, energy.functional.interaction_kernels(kernel)
    if duration and isinstance(kernel, Riesz) and x.eq(x[0]).all() and not energy.diffuses:
        spread = max(force * duration, bool(interacts) * duration ** (1 / (2 - kernel.r))) or spread
    time = spread / force if force else math.inf
    if energy.diffuses:  # At the density of a cube whose side is the spread.
        pressure = float(energy.pressures(x.new_tensor([-scales.dim * math.log(spread)]))[1])
        time = min(time, spread**2 / pressure)
    if interacts or time == math.inf:
        time = min(time, kernel.fitted(scales.spread).time(spread))
    factor = (spread / scales.spread) ** 2 * (scales.time / time)
    return replace(scales, spread=spread, time=time, energy=factor * scales.energy)


def _comes_to_rest(energy: Energy, start: Start, scales: Scales) -> bool:
    """Whether F confines: a test cloud of some width contracts, and a huge one loses no point."""
    centre = start.weights @ start.atoms
    offsets = Latents(scales.n_particles, scales.dim, stream("rest")).draw().double()
    offsets[: scales.dim] = torch.eye(
        min(scales.dim, len(offsets)), scales.dim
    )  # Also on the axes.
    offsets /= offsets.norm(dim=1, keepdim=True)
    clouds = [energy.confined(centre + size * scales.spread * offsets) for size in _PROBED_WIDTHS]
    if all(acts_alone(term) for _, term in energy.functional.weighted_terms()):
        near, far = (potentials_at(energy.functional, clouds[k], energy.scene)[0] for k in (0, -1))
        if not (far <= near.nanmedian() + scales.energy).any():  # V is high all around.
            return True
    inwards = [(energy.at(x).gradient * (x - centre)).sum(1) for x in clouds]
    return any(pull.mean() > 0 for pull in inwards) and not (inwards[-1] < 0).any()


def _check_start(energy: Energy, start: Start, count: int, seed: int) -> None:
    x = first_particles(start, count, seed)
    values, slope = potentials_at(energy.functional, x, energy.scene)
    if (is_out := ~values.isfinite()).any():
        where = ", ".join(f"{value:.3g}" for value in x[is_out][0, :4].tolist())
        raise InputError(
            f"The potential is infinite or NaN at {int(is_out.sum()):,} of the start's {count:,} "
            f"points, such as ({where}{', …' * (start.dim > 4)}): choose another init."
        )
    is_stepped = not slope.any() and (values != values[0]).any() and is_sample(x)
    if is_stepped and not is_noise(energy.functional):
        raise InputError(
            "The potential has only jumps, which exert no force: write it in differentiable torch "
            "operations, or add rf.Entropy()."
        )
