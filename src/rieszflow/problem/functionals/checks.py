"""Refuses a user's term whose force is not the gradient of its value."""

from collections.abc import Callable

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field, rms
from rieszflow.base.errors import InputError
from rieszflow.base.streams import seeded_globally, stream
from rieszflow.problem.functionals.base import Functional, Scene
from rieszflow.problem.functionals.custom import FromFunction, PairEnergy
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import InternalEnergy

_PROBES = 64  # Particles, for a term that takes a part of them.
_JITTER = 0.03  # Of the unit of length. It moves the probes off atoms and kinks.
_STEPS = (1e-3, 1e-4, 1e-6)  # In that unit. Only the last passes between a potential's jumps.
_DIRECTIONS = 3  # By chance, one alone would miss a wrong gradient a few times in a hundred.
_AGREES = 0.02  # Relative, of two slopes.
_ROUNDING = 1e-6  # Relative, of a value in float32.


def check_terms(energy: Energy, x: Tensor, length: float) -> None:
    noise = torch.randn(x.shape, dtype=x.dtype, generator=stream("check"))
    x, scene = energy.wrapped(energy.folded(x + _JITTER * length * noise)), energy.scene
    for weight, term in energy.functional.weighted_terms():
        probes, unit = x[:: 1 + len(x) // _PROBES] if term.takes_parts else x, length
        is_own = isinstance(term, FromFunction) or not term.field.__module__.startswith("rieszflow")
        if isinstance(term, InternalEnergy):
            is_own, probes, unit = term.function is not None, torch.linspace(-3, 3, 16)[:, None], 1
        if isinstance(term, PairEnergy):
            _check_symmetry(term, probes, scene)
        if weight and is_own and term.is_gradient() and _misfits(_at(term, scene), probes, unit):
            raise InputError(
                f"The gradient of {type(term).__name__} does not fit its values. Keep all of it in "
                "torch, without numpy, item() or detach(). For a force of your own, use rf.Drift."
            )


def _at(term: Functional, scene: Scene) -> Callable[[Tensor], Field]:
    def field(x: Tensor) -> Field:
        if isinstance(term, InternalEnergy):  # Here x holds log-densities.
            gradient, value = torch.func.grad_and_value(lambda u: term.per_mass(u).sum())(x)
            return Field(value / len(x), gradient)
        with seeded_globally(0):  # A random energy gets the same draws each time.
            return term.field(Cloud.uniform(x), scene)

    return field


def _misfits(field: Callable[[Tensor], Field], x: Tensor, unit: float) -> bool:
    """Whether central differences agree with each other, and none of them with the gradient.

    Those of noise, of rounding or across a jump agree with nothing, and so prove nothing.
    """
    (value, gradient), rng = field(x := x.double()), stream("directions")
    for v in torch.randn(_DIRECTIONS, *x.shape, dtype=x.dtype, generator=rng):
        slope, usual, gaps = float((gradient * v).sum()) / len(x), rms(gradient) / len(x) ** 0.5, []
        for h in (unit * step for step in _STEPS):
            gaps.append(float(field(x + h * v).value - field(x - h * v).value) / (2 * h) - slope)
            if not abs(gaps[-1]) > _AGREES * usual:
                break
        else:
            is_resolved = abs(gaps[0]) * unit * _STEPS[0] > _ROUNDING * abs(float(value))
            if is_resolved and abs(gaps[0] - gaps[1]) < abs(gaps[0]) / 5:
                return True
    return False


def _check_symmetry(term: PairEnergy, x: Tensor, scene: Scene) -> None:
    there, back = (
        term.evaluated(scene, *pair)[0] for pair in ((x, x.roll(1, 0)), (x.roll(1, 0), x))
    )
    if (there - back).norm() > _AGREES * (there - there.mean()).norm() + _ROUNDING * there.norm():
        raise InputError(
            "This PairEnergy is not symmetric, so it is no energy: make W(x, y) = W(y, x), or give "
            "the particles' velocities as rf.Drift."
        )
