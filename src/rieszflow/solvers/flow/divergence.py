"""When steps of a given size have run away. No test here depends on a constant in the energy."""

import math

from rieszflow.base.clouds import rms
from rieszflow.base.errors import DivergenceError
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.task import Task

_ALONG_THE_FORCE = 0.9  # A cosine. An unstable explicit step has 1, and noise far less.


def diverged(step: int, tau: float, symptom: str) -> DivergenceError:
    return DivergenceError(
        f"The flow diverged in step {step}, of size {tau:.3g}: {symptom}. Drop tau and schedule, "
        "so that steps are sized by their error, or lower tau or training.learning_rate."
    )


def checked_first_energy(
    spec: FlowSpec, before: FlowState, state: FlowState, task: Task, work: float
) -> float:
    """F at the start, plus the `work` of a potential in time. Raises if F is now far above that.

    It leaves room for momentum, for a network's errors, and for a scheme's own noise.
    """
    first, value = before.first_energy + work, state.energy
    if first == math.inf or (state.step == 1 and spec.energy.leading_kernel.is_singular):
        return value if first == math.inf else max(first, value)  # F(an atom) is ∞.
    if spec.adaptive or not (spec.scheme.follows_flow and spec.energy.functional.is_gradient()):
        return first
    move = spec.energy.lifted(state.particles, before.particles) - before.particles
    force = rms(task.gradient)
    descent = first if spec.energy.functional.has_zero else max(0, first - before.energy)
    unit = max(spec.scales.energy, force * spec.scales.spread) + spec.resolution(first)
    is_noise = -(move * task.gradient).sum(1).mean() <= _ALONG_THE_FORCE * rms(move) * force
    if value > first + descent + unit and (state.iterations or not is_noise):
        raise diverged(state.step, state.tau, f"the energy went from {first:.3g} to {value:.3g}")
    return first
