"""When steps of a given size have run away. No test here depends on a constant in the energy."""

import math

from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.base.errors import DivergenceError
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.schedules import Step

_ALONG_THE_FORCE = 0.9  # A cosine. An unstable explicit step has 1, and noise far less.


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
