"""Error control: estimates each step's error, and sizes the next by it, as an ODE solver does.

The estimate is that of a first-order step, while the flow goes on by the second-order one. So step
sizes scale with the root of the tolerance, and the whole path's error with the tolerance itself.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.base.clouds import Field, rms, width
from rieszflow.base.errors import DivergenceError
from rieszflow.base.limits import MOST_STEPS
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.schedules import USUAL_TOLERANCE, Step, next_stop
from rieszflow.solvers.schemes.explicit import lands_on_atoms
from rieszflow.solvers.task import PreviousStep, Task

_LOCAL_FRACTION = 0.5  # Of the tolerance, for one step. The path's error is up to twice a step's.
_DIFFUSION_FRACTION = 0.15  # Its density shows finer errors than the points do.
_SAFETY = 0.85  # Steps aim below the allowed error, so that few are rejected.
_LARGEST_RATIO = 2.0  # Of a step to the one before. BDF2 is unstable from 1 + √2 on.
_SMALLEST_RATIO = 0.2
_FIRST_FACTOR = 3  # Of τ·√tolerance. With the default τ, such a first step is rarely rejected.
_FIRST_DIFFUSION = 0.1  # Of the time that is asked for, times the tolerance.
_LOOSEST = 0.1  # Even a step that is far too long to follow the path is solved this closely.
TRAVEL_FRACTION = 0.1  # Of the distance from the start: the size of a cloud that has no width.
# A user's potential may have a barrier anywhere, and no estimate sees one that is jumped. So a
# step moves by a part of the cloud's size, within which other particles have felt the force.
_MOVE_IN_WIDTHS = 0.25
_MOVE_IN_PATHS = 0.01  # Or by this part of the path so far, so that a tiny cloud can travel far.
_STABLE_STEP = 0.25  # In units of `Scales.time`, where no step need be short enough to hit atoms.
_STEPS_IN_TIME = 100  # At least, if the potential depends on the time.
_UNDERFLOW = 1e-12  # Of the time, which is kept to 14 digits.
_SHORTEST_START = 1e-20  # Of the default τ. At time 0 it stands for the time.
_STEPS_PER_CHECK = 2000  # Of whether the end is still within reach.


class Trial(NamedTuple):
    """Where a step would lead. F `before` and `after` the move is taken at the step's end."""

    particles: Tensor
    before: Field
    after: Field
    residual: float


def resized(tau: float, error: float, allowed: float) -> float:
    """The step size at which an error that goes as τ² is a little below the `allowed` one."""
    ratio = _SAFETY * (allowed / error) ** 0.5 if error else _LARGEST_RATIO
    return tau * (min(_LARGEST_RATIO, ratio) if ratio > _SMALLEST_RATIO else _SMALLEST_RATIO)


def error_unit(spec: FlowSpec, particles: Tensor, travel: float) -> float:
    """The target's deviation, or a narrower cloud's width, as errors may grow with the cloud."""
    size = max(width(particles), TRAVEL_FRACTION * travel) or spec.scales.spread
    return min(size, spec.target_deviation or size)


def longest_move(spec: FlowSpec, particles: Tensor, path_length: float) -> float:
    if spec.energy.functional.is_built_of_kernels():
        return math.inf
    size = max(width(particles), spec.scales.spread)
    return max(_MOVE_IN_WIDTHS * size, _MOVE_IN_PATHS * path_length)


def longest_step(spec: FlowSpec, end: float) -> float:
    return end / _STEPS_IN_TIME if spec.depends_on_time else math.inf


@dataclass(frozen=True, eq=False)
class StepControl:
    """What the steps so far say about their errors. Lengths are RMS over the particles."""

    previous: PreviousStep | None = None
    next_tau: float = 0.0  # Under `Adaptive`.
    rejected: int = 0
    path_length: float = 0.0  # The sum of the moves.
    step_errors: float = 0.0  # The sum of the local errors that the time steps made.
    network_errors: float = 0.0  # The sum of those that the networks made.
    residual: float = 0.0  # Of the latest step.
    relative_error: float = 0.0  # Its discretisation error over its move.
    checked_time: float = 0.0  # When the end was last found to be within reach.

    def step_tolerance(self, spec: FlowSpec) -> float:
        """There is no need to solve a step more exactly than its size lets it follow the flow."""
        return (
            spec.tolerance
            if spec.adaptive
            else min(_LOOSEST, max(USUAL_TOLERANCE, self.relative_error))
        )

    def next_step(self, spec: FlowSpec, step: int, time: float) -> Step:
        stop = next_stop(time, spec.save_at, spec.pace.t_end)
        tau = min(self.next_tau or _first_tau(spec), longest_step(spec, spec.pace.t_end))
        left = stop - time
        if tau < min(left, _UNDERFLOW * (time or _SHORTEST_START * spec.pace.tau)):
            raise DivergenceError(
                f"Near t = {time:.3g} the steps have shrunk to {tau:.1g}: the force blows up "
                "there, or the energy is not defined beyond. Lower t_end, or mend the energy."
            )
        if spec.scales.has_goal:  # Near rest a huge step is accurate, but not stable.
            stable = _STABLE_STEP * spec.scales.time * lands_on_atoms(spec.energy, spec.scales)
            tau = min(tau, max(spec.pace.largest, stable) or tau)
        # End with two equal steps: after a tiny one, the next would start too small.
        return Step.after(step, time, left / 2 if tau < left < 2 * tau else tau, stop)

    def rejecting(self, tau: float) -> "StepControl":
        """After a step of that size has led to numbers that are not finite."""
        return replace(self, next_tau=_SMALLEST_RATIO * tau, rejected=self.rejected + 1)

    def after(self, spec: FlowSpec, task: Task, trial: Trial) -> tuple["StepControl", bool]:
        """The control after that step, and whether the step is accepted."""
        length = rms(move := trial.particles - task.particles)
        if self.previous:
            error = spec.scheme.local_error(task, move, trial.after.gradient)
            unit = error_unit(spec, trial.particles, spec.travel(trial.particles))
        else:
            error = _first_error(spec, task, trial)
            unit = spec.target_deviation or spec.scales.spread
        fraction = _DIFFUSION_FRACTION if spec.diffuses else _LOCAL_FRACTION
        allowed, control = fraction * spec.tolerance * unit, self
        if spec.adaptive:
            if self.previous or not spec.starts_at_atoms:
                error = max(error, _unexplained_move(spec, move, trial))
            # The optimiser is stuck if it has more than its move to go. But a diffusion may start
            # at an atom or an edge, where its first step is as hard at any size.
            if not (trial.residual < 1 or (spec.diffuses and not self.previous)):
                error = max(trial.residual * length, error)
            longest = longest_move(spec, task.particles, self.path_length)
            tau = min(resized(task.tau, error, allowed), resized(task.tau, length**2, longest**2))
            if not (error <= allowed and length <= longest):
                return replace(self, next_tau=tau, rejected=self.rejected + 1), False
            if (
                not (spec.target or spec.diffuses)
                and (task.gradient * trial.after.gradient).sum() < 0
            ):
                tau = min(tau, task.tau)  # It has overshot, so a longer step would be unstable.
            control = replace(self._with_the_end_in_reach(spec, task), next_tau=tau)
        if task.second_order:  # The error goes as τ³, where that of first order goes as τ².
            error *= min(1, error / unit) ** 0.5
        return replace(
            control,
            previous=PreviousStep(task.tau, (move / task.tau).float(), task.gradient.float()),
            step_errors=self.step_errors + error,
            network_errors=self.network_errors + trial.residual * length,
            residual=trial.residual,
            relative_error=error / length if length else 0.0,
        ), True

    def _with_the_end_in_reach(self, spec: FlowSpec, task: Task) -> "StepControl":
        """Raises if the steps stay small, and at their pace would go on all but for ever."""
        if task.number % _STEPS_PER_CHECK:
            return self
        gained, left = task.time - self.checked_time, spec.pace.t_end - task.time
        if gained < self.checked_time and _STEPS_PER_CHECK * left > MOST_STEPS * gained:
            raise DivergenceError(
                f"At t = {task.time:.4g} the steps stay near {task.tau:.1g}, so the flow is too "
                f"stiff or too rough to reach t_end={spec.pace.t_end:g}. Use scheme=backward, or "
                "raise schedule.tolerance."
            )
        return replace(self, checked_time=task.time)


def _first_tau(spec: FlowSpec) -> float:
    """For r = 1 an atom explodes at constant speed, so the first step may be large.

    For other r that step's error never fades, as it shifts the whole flow in time.
    """
    if spec.diffuses:  # From an atom, the first step spreads the mass half as much as it should.
        first_stop = next_stop(0.0, spec.save_at, spec.pace.t_end)
        return spec.tolerance * min(spec.pace.tau, _FIRST_DIFFUSION * first_stop)
    factor = min(1, _FIRST_FACTOR * spec.tolerance**0.5)
    return spec.pace.tau * (factor if spec.energy.leading_kernel.order == 1 else spec.tolerance)


def _first_error(spec: FlowSpec, task: Task, trial: Trial) -> float:
    """By the force halfway. That at the start counts only if no atom hides it."""
    middle = replace(task, energy=task.energy.at_time(task.time + task.tau / 2))
    halfway = middle.energy_at(task.energy.confined(trial.particles.lerp(task.particles, 0.5)))
    error = task.tau * rms(trial.after.gradient - halfway.gradient)
    if spec.starts_at_atoms:
        return error
    return max(error, task.tau * rms(halfway.gradient - task.gradient))


def _unexplained_move(spec: FlowSpec, move: Tensor, trial: Trial) -> float:
    """How far the force would have to move the cloud, to make up what F did against its promise.

    If each particle's force is monotone along its move, F changes by no more and no less than the
    forces at the two ends promise. And it does not rise. Else the step has passed over something.
    """
    if spec.diffuses or not spec.energy.scene.sums.is_exact:
        return 0.0
    before, after = trial.before, trial.after
    promises = torch.stack([(end.gradient * move).sum(1) for end in (before, after)])
    least, most = torch.stack(promises.aminmax(dim=0)).mean(1).tolist()
    change, most = float(after.value - before.value), most if spec.depends_on_time else min(0, most)
    gap = max(change - most, least - change) - spec.resolution(float(before.value))
    force = max(rms(before.gradient), rms(after.gradient))
    return min(rms(move), gap / force) if gap > 0 and force else 0.0
