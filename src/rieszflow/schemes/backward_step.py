"""The loss of the backward scheme."""

import functools
from collections.abc import Callable

import torch
from scipy.optimize import brentq
from torch import Tensor

from rieszflow.core.clouds import attach_gradient
from rieszflow.core.coincidence import has_atoms
from rieszflow.core.precision import resolving_dtype
from rieszflow.schemes.base import free_particles, keeps_atoms
from rieszflow.schemes.neural_step import Batch, NeuralStep

# How far the line searches look from their guesses. An explosion goes as τ^(1/(2 − order)).
_DURATION_OCTAVES = 24
_WIDTH_OCTAVES = 60
_SMALLEST_WIDTH = 1e-140  # Its square is still a float64.
_SEARCH = {"xtol": 1e-300, "rtol": 2e-3, "disp": False}  # It only sets a scale for the training.


class BackwardStep(NeuralStep):
    r"""One JKO step: learn the Markov kernel T(x, ·) that minimises

    E‖x − T(x, z)‖² / 2τ + F(T♯(μ ⊗ N(0, I))).

    The latent z lets an atom split, which no transport map can do.

    A step of second order (BDF2) is the same from x + c·u with τ − c in place of τ, where u is the
    previous step's velocity, c = τω/(1 + 2ω), and ω the ratio of the two steps. A particle that
    would so coast against the force, as when it lands on an atom, has c = 0.
    """

    coasting: tuple[Tensor, Tensor] | None = None  # c·u in units of the reach, and (τ − c)/τ.

    def prepare(self, singular: bool) -> bool:
        # On a line the energy does not mind particles changing places, so noise would never fade.
        is_random = self.network.dim > 1 or has_atoms(free_particles(self.task))
        self.network.randomness.fill_(is_random and not keeps_atoms(self.task.energy))
        return super().prepare(singular)

    def rescale(self, reach: float) -> None:
        super().rescale(reach)
        task = self.task
        self.origins = task.particles.to(resolving_dtype(task.particles, reach))
        if previous := task.second_order:
            ratio, velocity = task.tau / previous.tau, previous.velocity.to(task.particles)
            share = ratio / (1 + 2 * ratio)
            ahead = task.energy.confined(task.particles + share * task.tau * velocity)
            shares = share * ((task.energy_at(ahead).gradient * velocity).sum(1, keepdim=True) < 0)
            self.coasting = (shares * velocity * (task.tau / reach)).float(), (1 - shares).float()

    def refits(self, is_last: bool) -> bool:
        return self.is_whole  # A part of the cloud has another minimiser.

    def objective(self, batch: Batch, output: Tensor) -> Tensor:
        """With its gradient in closed form, which takes half of autograd's operations."""
        move, size, energy = output.detach(), len(batch.members), self.task.energy
        moved = torch.add(self.origins[batch.own], move, alpha=self.reach)
        value, gradient = energy.share(self.cloud(energy.confined(moved), batch))
        spring = move  # The gradient of the cost of moving.
        if self.coasting:
            move = move - self.coasting[0][batch.own]
            spring = move / self.coasting[1][batch.own]
        slope = self.task.tau / self.reach
        value = torch.add(value * (slope / self.reach), (move * spring).sum(), alpha=0.5 / size)
        return attach_gradient(value, output, spring.add(gradient, alpha=slope).float() / size)

    def to_energy(self, loss: float) -> float:
        return loss * self.reach * (self.reach / self.task.tau)

    def displacement_sizes(self, batch: Batch, singular: bool) -> tuple[float, float]:
        """Line searches on the objective, along the force and along random directions."""
        task, x = self.task, self.task.particles[batch.own]

        def gradient_at(shift: Tensor, length: float) -> Tensor:
            moved = task.energy.confined(x + shift).to(resolving_dtype(task.particles, length))
            return task.energy.share(self.cloud(moved, batch)).gradient.double()

        force = -task.gradient[batch.own]
        power = self.mean(force.square())

        squares, overshot = force.square().sum(1), torch.full_like(x[:, 0], task.tau)

        def along_force(duration: float) -> float:
            there = gradient_at(duration * force, duration * power**0.5)
            slopes = duration / task.tau * squares + (there * force).sum(1)
            overshot[slopes > 0] = overshot[slopes > 0].clamp_max(duration)
            return self.mean(slopes)

        duration = _crossing(along_force, task.tau, _DURATION_OCTAVES) if power > 0 else 0.0
        if not singular:
            if task.scales.can_vanish:  # Those that lie on their atoms feel a force, but stay.
                ways = self.ranks.gather(overshot * squares.sqrt(), len(batch.members))
                self.farthest = float(ways.max())
            return duration, 0.0
        directions = torch.nn.functional.normalize(batch.z.double(), dim=1)
        here = gradient_at(0 * x, 0)

        def along_directions(width: float) -> float:
            there = gradient_at(width * directions, 0)
            return width / task.tau + self.mean((there - here) * directions)

        guess = task.tau ** (1 / (2 - task.energy.kernel.order or 1))
        return duration, _crossing(along_directions, max(guess, _SMALLEST_WIDTH), _WIDTH_OCTAVES)


def _crossing(slope: Callable[[float], float], guess: float, octaves: int) -> float:
    """Where an objective's slope turns positive, within `octaves` of a guess."""
    slope = functools.cache(slope)
    beyond = slope(guess) > 0
    factor = 0.5 if beyond else 2.0
    for _ in range(octaves):
        if (slope(guess * factor) > 0) != beyond:
            return float(brentq(slope, guess, guess * factor, **_SEARCH))
        guess *= factor
    return guess
