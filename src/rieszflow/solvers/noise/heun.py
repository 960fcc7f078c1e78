"""Noisy particles that interact, or have a drift or a diffusivity, by Heun's method.

Their law at rest is not known, so Metropolis's test cannot keep it. Instead each substep is of weak
order 2, and sized by its distance from Euler's. The test serves only at jumps and walls.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.base.streams import stream_on
from rieszflow.problem.densities import LEAST_SAMPLE
from rieszflow.problem.functionals.internal import internal_terms
from rieszflow.solvers.noise.landscape import Landscape, Walkers, dots
from rieszflow.solvers.noise.metropolis import push_of_walls, tested
from rieszflow.solvers.noise.obstacles import has_jump
from rieszflow.solvers.noise.substeps import Substeps, in_cheapest_type
from rieszflow.solvers.schedules import too_short
from rieszflow.solvers.task import Task

# A substep's error in each coordinate, in tolerances, by whether the force is a gradient. If so,
# errors fade, and under a drift they add up.
_LOCAL_ERROR = {True: 2.0, False: 0.5}
_NARROWEST = 1e-3  # Of the widest coordinate. A narrower one is measured by this.
_MOVE_IN_WIDTHS = 2.5  # Times the root of the tolerance, so that no barrier is jumped unseen.
_REJECTED = 5  # The fraction of moves that a wall or a jump may refuse, in tolerances.
_MEASURED = 2000  # Particles from which the cloud's widths are taken.
_SHORTEST = 1e-12  # Of the interval.


def heun_steps(
    state: Substeps, task: Task, x: Tensor, duration: float, tolerance: float
) -> tuple[Tensor, Substeps]:
    """From the task's time on. A step whose size the user gave is not divided."""
    landscape, rng = Landscape.of(task.energy), stream_on(x.device, task.shared_stream("noise"))
    here = in_cheapest_type(landscape, x, min(state.size, duration))
    left, root = duration, _root(landscape, x.shape[1]).to(here.x)
    heat, allowed = float(root.square().max()), _LOCAL_ERROR[task.energy.functional.is_gradient()]
    while left > 0:
        task.heartbeat()
        size, time = min(state.size, state.resolving(landscape, heat)), task.time + duration - left
        count = max(1, math.ceil(left / size * (1 - _SHORTEST))) if task.may_adapt else 1
        if (tau := left / count) < _SHORTEST * duration:
            raise too_short(time, tau)
        there, errors = _proposal(later := landscape.at_time(time + tau), here, tau, root, rng)
        state, rejected = _through_jumps(state, later, here, there, rng)
        error, reach = _relative(task, here, there, errors)
        excess = max(error / allowed, reach**2) / tolerance  # Each goes as τ or τ².
        if task.may_adapt and not (excess <= 2 and tau <= 2 * state.resolving(landscape, heat)):
            state = replace(state, size=tau / 4)
            continue
        lag = rejected / _REJECTED
        ratio = max(0.5, 0.85 / max(excess, lag / tolerance, 1 / 4) ** 0.5)
        size = tau * ratio if ratio < 1 else max(tau * ratio, min(size, 4 * tau))
        delay = state.delay + tau * (error + lag)
        state = replace(state, size=size, count=state.count + 1, delay=delay)
        here, left = there, tau * (count - 1)
    return task.energy.wrapped(task.energy.confined(here.x.double())), state


def _relative(task: Task, here: Walkers, there: Walkers, errors: Tensor) -> tuple[float, float]:
    """The largest error over its coordinate's width, and the move over the longest safe one."""
    if not (there.potential.sum() + errors.sum()).isfinite():
        return math.inf, 0.0
    x, y = (own.x[:: 1 + len(own.x) // _MEASURED] for own in (here, there))
    moves, widths = (rows.square().mean(0).sqrt() for rows in (y - x, y - y.mean(0)))
    widths = widths.maximum(moves)
    error = float((errors / widths.clamp_min(_NARROWEST * float(widths.max()))).max())
    longest = _MOVE_IN_WIDTHS * max(float(widths.norm()), task.scales.spread)
    return error, float(moves.norm()) / longest


def _root(landscape: Landscape, dim: int) -> Tensor:
    """Of the diffusivity. That of a diagonal one is a vector."""
    matrix = landscape.diffusivity(dim)
    if matrix.equal(matrix.diagonal().diag()):
        return matrix.diagonal().sqrt()
    if landscape.energy.region and not landscape.energy.scene.sums.periods:
        raise InputError("Walls cannot reflect correlated noise: give a diagonal diffusivity.")
    values, axes = torch.linalg.eigh(matrix)
    root: Tensor = axes * values.clamp_min(0).sqrt() @ axes.T
    return root


def _proposal(
    later: Landscape, here: Walkers, tau: float, root: Tensor, generator: torch.Generator
) -> tuple[Walkers, Tensor]:
    """Heun's step, and in each coordinate its RMS distance from Euler's."""
    x, sigma, box = here.x, root * math.sqrt(2 * tau), later.energy.region
    noise = torch.randn(x.shape, generator=generator, dtype=torch.float32, device=x.device).to(x)
    if later.energy.functional.is_gradient() and len(x) >= LEAST_SAMPLE:
        noise = _balanced(noise, x)
    y = noise @ sigma if root.ndim > 1 else noise.mul_(sigma)
    y.add_(x).sub_(here.gradient, alpha=tau)
    if box and root.ndim == 1:
        y = box.project(y.add_(push_of_walls(box, x, y, sigma, generator)))
    correction = (here.gradient - later.at(y).gradient).mul_(tau / 2)
    return later.at(later.energy.confined(y.add_(correction))), correction.square_().mean(0).sqrt()


def _balanced(noise: Tensor, x: Tensor) -> Tensor:
    """Moment matching, as clouds with pair sums are small: no shift or dilation by chance."""
    offsets = x - x.mean(0)
    offsets /= offsets.norm(dim=0).clamp_min_(torch.finfo(x.dtype).tiny)
    noise = noise - noise.mean(0) - offsets * (offsets * noise).sum(0)
    return noise.div_(noise.std(0, correction=0))


def _through_jumps(
    state: Substeps, later: Landscape, here: Walkers, there: Walkers, generator: torch.Generator
) -> tuple[Substeps, float]:
    """Takes back, in `there`, the moves that a jump or a wall refuses, and gives their fraction."""
    if not (here.potential.any() or there.potential.any()):
        return state, 0.0
    if later.is_driven:  # A change of V in time is no jump.
        here = here._replace(potential=later.potentials(here.x)[0])
    if not (state.has_jumps or has_jump(later, here, there)):
        return state, 0.0
    if not all(term.is_gradient() for _, term in internal_terms(later.energy.functional)):
        if there.potential.isfinite().all():
            raise InputError("A diffusivity needs a potential without jumps: smooth it.")
        return state, 0.0
    work = dots(here.slope + there.slope, there.x - here.x) / 2
    excess = (there.potential - here.potential - work) / later.temperature
    _, excess, wall = tested(later, here, there, excess, generator)
    thinnest = min(wall, state.thinnest or math.inf) if wall else state.thinnest
    rejected = 1 - float(excess.clamp_min(0).neg().exp().mean())
    return replace(state, has_jumps=True, thinnest=thinnest), rejected
