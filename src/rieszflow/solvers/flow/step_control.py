"""Error control: estimates each step's error, and sizes the next by it, as an ODE solver does.

The estimate is that of a first-order step, while the flow goes on by the second-order one. So step
sizes scale with the root of the tolerance, and the whole path's error with the tolerance itself.
"""

from dataclasses import dataclass, replace

from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.schedules import USUAL_TOLERANCE, Step, next_stop
from rieszflow.solvers.task import PreviousStep, Task

_LOCAL_FRACTION = 0.5  # Of the tolerance, for one step. The path's error is up to twice a step's.
_SAFETY = 0.85  # Steps aim below the allowed error, so that few are rejected.
_LARGEST_RATIO = 2.0  # Of a step to the one before. BDF2 is unstable from 1 + √2 on.
_SMALLEST_RATIO = 0.2
_FIRST_FACTOR = 3  # Of τ·√tolerance. With the default τ, such a first step is rarely rejected.
_LOOSEST = 0.1  # Even a step that is far too long to follow the path is solved this closely.
_PATH_FRACTION = 0.1  # Of the distance travelled: the length scale of a cloud that has no width.


def resized(tau: float, error: float, allowed: float) -> float:
    """The step size at which an error that goes as τ² is a little below the `allowed` one."""
    ratio = _SAFETY * (allowed / error) ** 0.5 if error else _LARGEST_RATIO
    return tau * (min(_LARGEST_RATIO, ratio) if ratio > _SMALLEST_RATIO else _SMALLEST_RATIO)


def _first_tau(spec: FlowSpec) -> float:
    """For r = 1 an atom explodes at constant speed, so the first step may be large.

    For other r that step's error never fades, as it shifts the whole flow in time.
    """
    factor = min(1, _FIRST_FACTOR * spec.tolerance**0.5)
    return spec.pace.tau * (factor if spec.energy.leading_kernel.order == 1 else spec.tolerance)


def error_unit(spec: FlowSpec, particles: Tensor, path_length: float) -> float:
    """The target's deviation, or a narrower cloud's width, as errors may grow with the cloud."""
    width = (
        max(rms(particles - particles.mean(0)), _PATH_FRACTION * path_length) or spec.scales.spread
    )
    return min(width, spec.target_deviation or width)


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

    def step_tolerance(self, spec: FlowSpec) -> float:
        """There is no need to solve a step more exactly than its size lets it follow the flow."""
        return (
            spec.tolerance
            if spec.adaptive
            else min(_LOOSEST, max(USUAL_TOLERANCE, self.relative_error))
        )

    def next_step(self, spec: FlowSpec, step: int, time: float) -> Step:
        stop = next_stop(time, spec.save_at, spec.pace.t_end)
        tau, left = self.next_tau or _first_tau(spec), stop - time
        if spec.scales.has_goal:  # Near rest a huge step is accurate, but not stable.
            tau = min(tau, spec.pace.largest or tau)
        # End with two equal steps: after a tiny one, the next would start too small.
        return Step.after(step, time, left / 2 if tau < left < 2 * tau else tau, stop)

    def after(
        self, spec: FlowSpec, task: Task, particles: Tensor, gradient: Tensor, residual: float
    ) -> tuple["StepControl", bool]:
        """The control after a step to `particles`, and whether that step is accepted."""
        length = rms(move := particles - task.particles)
        if self.previous:
            error = spec.scheme.local_error(task, move, gradient)
            unit = error_unit(spec, particles, self.path_length + length)
        else:  # A first step may start at an atom, which has no gradient and no width.
            middle = replace(task, energy=task.energy.at_time(task.time + task.tau / 2))
            halfway = middle.energy_at(task.energy.confined(particles - move / 2)).gradient
            error = task.tau * rms(gradient - halfway)
            unit = spec.target_deviation or spec.scales.spread
        allowed = _LOCAL_FRACTION * spec.tolerance * unit
        sized = replace(self, next_tau=resized(task.tau, error, allowed))
        if spec.adaptive and not error <= allowed:
            return replace(sized, rejected=self.rejected + 1), False
        if task.second_order:  # The error goes as τ³, where that of first order goes as τ².
            error *= min(1, error / unit) ** 0.5
        return replace(
            sized,
            previous=PreviousStep(task.tau, (move / task.tau).float(), task.gradient.float()),
            path_length=self.path_length + length,
            step_errors=self.step_errors + error,
            network_errors=self.network_errors + residual * length,
            residual=residual,
            relative_error=error / length if length else 0.0,
        ), True
