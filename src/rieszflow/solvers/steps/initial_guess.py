"""Where a step's training starts. A guess also tells the network how long the move will be."""

import functools
import math
from collections.abc import Callable

import torch
from scipy.optimize import brentq
from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.base.coincidence import on_atoms
from rieszflow.base.latents import in_unit_ball
from rieszflow.solvers.networks.base import Guess
from rieszflow.solvers.steps.atoms import unpinned_particles
from rieszflow.solvers.steps.one_sided import OneSidedDerivative
from rieszflow.solvers.task import Task

_OCTAVES = 60  # A line search doubles or halves its start at most so often.
_ACCURACY = 0.02  # Of a line search, relative. Training does the rest.
_SMALLEST_WIDTH = 1e-140  # Its square is still a float64.
_JITTER = 1e-3  # Of the move. Points that share a coordinate may sit on a ridge, where ∇F is 0.


def backward_guess(task: Task, z: Tensor) -> Guess:
    """Particles keep their velocity. In a first step, and at atoms, a line search sets the move."""
    may_split, ball, scatter = not task.energy.keeps_atoms, in_unit_ball(z), 0.0
    is_free = task.gradient.any(1, keepdim=True)  # No atom or wall holds it.
    velocity = task.previous.velocity if task.previous else torch.zeros(())
    if not (drift := velocity.to(task.particles) * is_free * task.tau).any():
        drift = -task.gradient * _best_length(task, -task.gradient, task.tau)
    if (splits := on_atoms(unpinned_particles(task)) & may_split).any():
        width = task.tau ** (1 / (2 - task.energy.leading_kernel.order or 1))  # Theorem 5.1.
        outwards = (ball * splits).double()
        scatter = _best_length(task, outwards, max(width, _SMALLEST_WIDTH), task.gradient)
    is_random = scatter > 0 or not task.energy.functional.only_kernel_repels()
    drift.add_(ball * is_free, alpha=_JITTER * rms(drift))
    return Guess(
        drift, splits, scatter, _typical_length(task, drift, scatter, ball * splits), is_random
    )


def forward_guess(task: Task, z: Tensor, derivative: OneSidedDerivative, is_deep: bool) -> Guess:
    """Euler's step, or for a deep network the last velocity. Atoms scatter at the best speed."""
    drift = -task.tau * derivative.gradient
    if is_deep and task.previous:
        drift = task.tau * task.previous.velocity.to(drift)
    if not derivative.kinks:  # The best plan is then a map, as the paper remarks.
        nowhere = torch.zeros_like(z[:, :1], dtype=torch.bool)
        return Guess(drift, nowhere, 0.0, _typical_length(task, drift, 0.0, z), is_random=False)
    splits, ball = on_atoms(unpinned_particles(task)), in_unit_ball(z).double()
    outwards = ball * splits
    descent = -float(derivative.at_kinks(outwards, slice(None), task.energy).value)
    scatter = task.tau * max(0, descent) / (rms(outwards) ** 2 or 1)
    drift.add_(ball, alpha=_JITTER * rms(drift))
    return Guess(
        drift, splits, scatter, _typical_length(task, drift, scatter, outwards), is_random=True
    )


def _best_length(task: Task, direction: Tensor, start: float, offset: Tensor | float = 0) -> float:
    """The best multiple of `direction` for the JKO objective, with `offset` taken off ∇F."""

    def slope(length: float) -> float:
        move = length * direction
        gradient = task.energy_at(task.energy.confined(task.particles + move)).gradient
        return float(((move / task.tau + gradient - offset) * direction).sum())

    return _sign_change(slope, start) if direction.any() else 0.0


def _typical_length(task: Task, drift: Tensor, scatter: float, outwards: Tensor) -> float:
    """Of the guessed move. If that is 0, a subclass's loss may still ask for a usual one."""
    usual = task.scales.spread * min(1, task.tau / task.scales.time)
    return math.hypot(rms(drift), scatter and scatter * rms(outwards)) or usual


def _sign_change(slope: Callable[[float], float], start: float) -> float:
    """Where an objective's slope turns positive."""
    slope = functools.cache(slope)
    is_beyond = not slope(start) <= 0
    factor = 0.5 if is_beyond else 2.0
    for _ in range(_OCTAVES):
        if (not slope(start * factor) <= 0) != is_beyond:
            if not slope(start) * slope(start * factor) <= 0:  # F is not defined at one of them.
                return min(start, start * factor)
            return float(brentq(slope, start, start * factor, xtol=1e-300, rtol=_ACCURACY))
        start *= factor
    return start
