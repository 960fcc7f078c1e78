"""Error control: estimates each step's error, and sizes the next by it, as an ODE solver does.

The estimate is that of a first-order step, while the flow goes on by the second-order one. Step
sizes so go as the root of the tolerance, and the error of the whole path as the tolerance itself.
"""

from dataclasses import dataclass, replace

from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.solvers.flow.spec import Problem
from rieszflow.solvers.schedules import USUAL_TOLERANCE, Step
from rieszflow.solvers.task import PreviousStep, Task

_LOCAL_SHARE = 0.5  # Of the tolerance, for one step. The path's error is up to twice a step's.
_SAFETY = 0.85  # Steps aim below the allowed error, so that few are taken back.
_LARGEST_RATIO = 2.0  # Of a step to the one before. BDF2 is unstable from 1 + √2 on.
_SMALLEST_RATIO = 0.2
_FIRST_SHARE = 3  # Of τ·√tolerance. With the default τ, such a first step is rarely taken back.
_ROUGHEST = 0.1  # Late steps are far too long for the path, but must still descend.
_WAY_SHARE = 0.1  # Of the distance travelled: the length scale of a cloud that has no width.


def resized(tau: float, error: float, allowed: float) -> float:
    """The step size at which an error that goes as τ² is a little below the `allowed` one."""
    ratio = _SAFETY * (allowed / error) ** 0.5 if error else _LARGEST_RATIO
    return tau * (min(_LARGEST_RATIO, ratio) if ratio > _SMALLEST_RATIO else _SMALLEST_RATIO)


def _first_tau(problem: Problem) -> float:
    """At a cusp an atom explodes at a constant speed. Else the error stays, as a time shift.

    It is no smaller than it must be, as a network can hardly see into the tiny cloud that it makes.
    """
    steady = min(1, _FIRST_SHARE * problem.tolerance**0.5)
    return problem.pace.tau * (steady if problem.energy.kernel.order == 1 else problem.tolerance)


def error_unit(problem: Problem, particles: Tensor, path_length: float) -> float:
    """The target's deviation, or less in a narrower cloud, whose errors may grow as it does."""
    own = max(rms(particles - particles.mean(0)), _WAY_SHARE * path_length) or problem.scales.spread
    return min(own, problem.target_deviation or own)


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
    relative_error: float = 0.0  # Its time step's error over its move.

    def step_tolerance(self, problem: Problem) -> float:
        """There is no need to solve a step more exactly than its size lets it follow the flow."""
        return (
            problem.tolerance
            if problem.adaptive
            else min(_ROUGHEST, max(USUAL_TOLERANCE, self.relative_error))
        )

    def next_step(self, problem: Problem, step: int, time: float) -> Step:
        tau, left = self.next_tau or _first_tau(problem), problem.pace.t_end - time
        if problem.scales.has_goal:  # Near rest any step is accurate, but not any is stable.
            tau = min(tau, problem.pace.largest or tau)
        # Two equal steps at the end, as after a tiny one a resumed flow would have to grow again.
        return Step.after(step, time, left / 2 if tau < left < 2 * tau else tau, problem.pace.t_end)

    def judged(
        self, problem: Problem, task: Task, particles: Tensor, gradient: Tensor, residual: float
    ) -> tuple["StepControl", bool]:
        """The control after a step to `particles`, and whether that step stands."""
        length = rms(move := particles - task.particles)
        if self.previous:
            error = problem.scheme.local_error(task, move, gradient)
            unit = error_unit(problem, particles, self.path_length + length)
        else:  # An atom has no gradient to compare with, and no width.
            halfway = task.energy_at(task.energy.confined(particles - move / 2)).gradient
            error = task.tau * rms(gradient - halfway)
            unit = problem.target_deviation or problem.scales.spread
        allowed = _LOCAL_SHARE * problem.tolerance * unit
        sized = replace(self, next_tau=resized(task.tau, error, allowed))
        if problem.adaptive and not error <= allowed:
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
