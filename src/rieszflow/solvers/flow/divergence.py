"""When steps of a given size have run away. No test here depends on a constant in the energy."""

import math

from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.base.errors import DivergenceError
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.schedules import Step

_ALONG_THE_FORCE = 0.9  # A cosine. An unstable explicit step has 1, and noise far less.
_CORE = 0.1  # In spreads.
_LEAST_CORE = 20  # Particles.
_SHRINKINGS = (1, 0.1, 0.01, 0.001)


def diverged(step: Step, symptom: str) -> DivergenceError:
    return DivergenceError(
        f"The flow diverged in step {step.number}, of size {step.tau:.3g}: {symptom}. Lower tau, "
        "schedule.largest or training.learning_rate; scheme=backward takes the largest steps."
    )


def highest_energy(spec: FlowSpec, first: float, previous: float, gradient: Tensor) -> float:
    """Above the `first` energy, it leaves room for momentum, and for a network's or a sum's noise.

    The `previous` energy and the `gradient` are those before the step.
    """
    if not spec.descends:
        return math.inf
    descent = first if spec.energy.functional.has_zero else max(0, first - previous)
    unit = max(spec.scales.energy, rms(gradient) * spec.scales.spread)
    return first + descent + unit + spec.resolution(first)


def is_noise(move: Tensor, gradient: Tensor) -> bool:
    """Whether something else than the force has made this move, and so may raise the energy."""
    descent = -float((move * gradient).sum(1).mean())
    return descent <= _ALONG_THE_FORCE * rms(move) * rms(gradient)


def check_blow_up(spec: FlowSpec, state: FlowState) -> None:
    """Raises once the densest spot holds so much mass that shrinking it lowers F without end."""
    if not (spec.diffuses and spec.energy.leading_kernel.is_singular):
        return
    log_density, radius = state.memory["log_density"], _CORE * spec.scales.spread
    offsets = state.particles - state.particles[log_density.argmax()]
    core, values = offsets.norm(dim=1) < radius, []
    if core.sum() < _LEAST_CORE:
        return
    for factor in _SHRINKINGS:
        x = state.particles + (factor - 1) * offsets * core[:, None]
        denser = log_density - core * offsets.shape[1] * math.log(factor)
        values.append(float(spec.energy.at(x).value + spec.energy.internal(denser)))
        if len(values) > 1 and not values[-1] < values[-2]:
            return
    raise DivergenceError(
        f"The flow blows up soon after t = {state.time:.3g}: {core.double().mean():.0%} of the "
        f"mass lies within {radius:.2g} of one point, where attraction beats diffusion at every "
        "scale. Lower t_end or the attraction."
    )
