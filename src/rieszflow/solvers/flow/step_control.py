"""Error control: estimates each step's error, and sizes the next by it, as an ODE solver does.

The estimate is that of a first-order step, while the flow goes on by the second-order one. So step
sizes scale with the root of the tolerance, and the whole path's error with the tolerance itself.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from rieszflow.base.clouds import Field, rms, width
from rieszflow.base.coincidence import has_atoms
from rieszflow.base.errors import DivergenceError
from rieszflow.base.limits import MOST_STEPS
from rieszflow.solvers.flow.spec import PART_OF_THE_WAY, RESOLVED, FlowSpec
from rieszflow.solvers.schedules import Step, next_stop, too_short
from rieszflow.solvers.task import Outcome, PreviousStep, Task

_LOCAL_FRACTION = 0.5  # Of the tolerance, for one step. Towards a target errors fade, so it is 1.
_SAFETY = 0.85  # Steps aim below the allowed error, so that few are rejected.
_LARGEST_RATIO = 2.0  # Of a step to the one before. BDF2 is unstable from 1 + √2 on.
_SMALLEST_RATIO = 0.2
# A user's potential may have a barrier anywhere, and no estimate sees one that is jumped. So a
# step moves by a part of the cloud's size, within which other particles have felt the force.
_MOVE_IN_WIDTHS = 2.5  # Times the root of the tolerance.
_STEPS_PER_CHECK = 2000  # Of whether the end is still within reach.


@dataclass(frozen=True, eq=False)
class StepControl:
    """What the steps so far say about their errors. Lengths are RMS over the particles."""

    previous: PreviousStep | None = None
    next_tau: float = 0.0  # Under `Adaptive`.
    rejected: int = 0
    step_errors: float = 0.0  # The sum of the local errors that the time steps made.
    network_errors: float = 0.0  # The sum of those that the networks made.
    residual: float = 0.0  # Of the latest step.
    relative_error: float = 0.0  # Its discretisation error over its move.

    def step_tolerance(self, spec: FlowSpec) -> float:
        """The optimiser's tolerance: no finer than the step's own discretisation error."""
        return spec.error_share * min(max(spec.tolerance, self.relative_error), spec.tolerance**0.5)

    def next_step(
        self, spec: FlowSpec, step: int, time: float, x: Tensor, gradient: Tensor
    ) -> Step:
        stop, end = next_stop(time, spec.save_at, spec.pace.t_end), spec.pace.t_end
        if step > MOST_STEPS:
            raise DivergenceError(f"After {step:,} steps it is at t = {time:g}: take larger ones.")
        if not spec.adaptive:
            return Step.after(step, time, spec.schedule.size(step, time, spec.pace), stop)
        first = 0.0 if time and self.next_tau else _first_tau(spec, stop, gradient)
        tau, left = self.next_tau or first, stop - time
        if spec.depends_on_time or not (spec.is_known or spec.start_width):
            # A lone particle, or a potential in time, could meet a barrier within a long step.
            tau = min(tau, PART_OF_THE_WAY * spec.tolerance**0.5 * end)
        if tau < min(left, RESOLVED * (time or first)):
            raise too_short(time, tau)
        ahead = end - time if spec.has_given_end else time  # Without an end, look as far again.
        has_stayed_small = step and tau < _LARGEST_RATIO * time / step
        if step % _STEPS_PER_CHECK == 0 and has_stayed_small and ahead > MOST_STEPS * tau:
            raise DivergenceError(
                f"At t = {time:.4g} the steps stay near {tau:.1g}, so the flow is too stiff or too "
                f"rough to reach t_end={end:g}. Use scheme=backward, or raise schedule.tolerance."
            )
        # End with two equal steps: after a tiny one, the next would start too small.
        return Step.after(step, time, left / 2 if tau < left < 2 * tau else tau, stop)

    def rejecting(self, tau: float) -> "StepControl":
        """After a step of that size has led to numbers that are not finite."""
        return replace(self, next_tau=_SMALLEST_RATIO * tau, rejected=self.rejected + 1)

    def after(
        self, spec: FlowSpec, task: Task, outcome: Outcome, before: Field, after: Field
    ) -> tuple["StepControl", bool]:
        """The control after that step, and whether the step is accepted.

        F `before` and `after` the move is taken at the step's end.
        """
        if outcome.next_tau:
            return replace(self, next_tau=outcome.next_tau), True
        x, tau = outcome.particles, self.next_tau
        length = rms(move := x - task.particles)
        from_atoms = not self.previous and (has_atoms(task.particles) or len(x) == 1)
        if from_atoms:
            error = _error_from_atoms(task, x, after.gradient)
        else:
            error = max(outcome.error, spec.method.local_error(task, move, after.gradient))
        if spec.adaptive:
            if not from_atoms or len(x) == 1:
                error = max(error, _energy_gap(spec, move, before, after))
            # A residual of 1 or more means that the optimiser has failed, so shorten the step.
            # Not the first one: from an atom or an edge, a shorter step is no easier.
            if not (outcome.residual < 1 or spec.is_known) and self.previous:
                error = max(outcome.residual * length, error)
            # In a cloud that is narrower than its target, errors may grow with the cloud.
            unit = min(spec.size_of(x), spec.target_deviation or math.inf)
            fraction = min(spec.method.error_share, 1 if spec.target else _LOCAL_FRACTION)
            allowed = fraction * spec.error_share * spec.tolerance * unit
            excess = max(error / allowed, (length / _longest_move(spec, task.particles)) ** 2)
            ratio = min(_SAFETY / excess**0.5, _LARGEST_RATIO) if excess else _LARGEST_RATIO
            tau = task.tau * max(_SMALLEST_RATIO, ratio)
            if not excess <= 1:
                return replace(self, next_tau=tau, rejected=self.rejected + 1), False
        if task.second_order:  # The error of such a step is smaller by a factor τ ~ √tolerance.
            error *= min(1, 2 * spec.tolerance**0.5)
        return StepControl(
            PreviousStep(task.tau, (move / task.tau).float(), task.gradient.float()),
            tau,
            self.rejected,
            self.step_errors + error,
            self.network_errors + outcome.residual * length,
            outcome.residual,
            error / length if length else 0.0,
        ), True


def _first_tau(spec: FlowSpec, stop: float, gradient: Tensor) -> float:
    """A step from an atom has a large relative error at any size, so the first is tiny."""
    size, force = spec.start_width or spec.scales.spread, rms(gradient)
    crossing = size / force if force else math.inf
    return spec.tolerance * min(spec.pace.tau, crossing, PART_OF_THE_WAY * stop)


def _longest_move(spec: FlowSpec, x: Tensor) -> float:
    if spec.is_known:
        return math.inf
    size = max(width(x), spec.scales.spread)
    return max(_MOVE_IN_WIDTHS * size, PART_OF_THE_WAY * spec.travel(x)) * spec.tolerance**0.5


def _error_from_atoms(task: Task, x: Tensor, gradient: Tensor) -> float:
    """At an atom the force is undefined, so compare the midpoint with the end.

    Only the mean counts, as an explosion looks the same at any τ.
    """
    middle = replace(task, energy=task.energy.at_time(task.time + task.tau / 2))
    halfway = middle.energy_at(task.energy.confined(x.lerp(task.particles, 0.5)))
    return task.tau * float((gradient - halfway.gradient).mean(0).norm())


def _energy_gap(spec: FlowSpec, move: Tensor, before: Field, after: Field) -> float:
    """The gap between the actual and the predicted change of F, as a length.

    If each particle's force is monotone along its move, that change lies between the predictions
    from the forces at the two ends. Else the step has passed over something.
    """
    change = float(after.value - before.value)
    is_predictable = spec.energy.scene.sums.is_exact and spec.energy.functional.is_gradient()
    if spec.is_known or not (change and is_predictable):
        return 0.0
    predictions = torch.stack([(end.gradient * move).sum(1) for end in (before, after)])
    least, most = torch.stack(predictions.aminmax(dim=0)).mean(1).tolist()
    gap = max(change - most, least - change) - spec.resolution(float(before.value))
    force = max(rms(before.gradient), rms(after.gradient))
    return min(rms(move), gap / force) if gap > 0 and force else 0.0
