"""Estimates `path_error`: a few of the particles follow the flow again, in small steps.

These tracers y feel each other and the target, plus an offset: what the whole cloud's gradient has
beyond that of the tracers alone, at their places x in the run. So y stays on x where the run is
exact, and their W₂ distance is the run's error, as it has grown or faded since it was made.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.cells import cell_order
from rieszflow.base.clouds import Cloud, Measure, rms, subsample
from rieszflow.base.coincidence import on_atoms
from rieszflow.base.precision import cloud_dtype
from rieszflow.pairsums.choice import choose_sums, exact_seconds
from rieszflow.problem.functionals.base import Scene
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.kernel_energies import Interaction
from rieszflow.solvers.flow.controller import FlowState
from rieszflow.solvers.flow.spec import Problem
from rieszflow.solvers.flow.step_control import error_unit, resized
from rieszflow.solvers.schedules import USUAL_TOLERANCE

_TRACERS = 256
_CATCH_UP = 1.05  # The tracers catch up whenever the flow's time has grown by this factor.
_OWN_SHARE = 0.15  # Of the error found so far: the local error that the tracers' steps may have.
_FINEST_SHARE = 0.1  # Of the tolerance: that error before any has been found.
_FIRST_AGE = 1e-3  # Of the first step: the age of the tiny cloud that stands in for an atom.
# The errors of a very young cloud do not last, but the tracers' own would grow with it a
# thousandfold. So for this share of the time unit, they start each step on the run.
_LEAD_IN = 0.01
_FREE_SECONDS = 1.0  # By the cost model, not by a clock, so that the result can be repeated.
_CALL_SECONDS = 2e-4  # Of a sum, beside its pairs.
_NUMBER_SECONDS = 1.5e-8  # Of all else that a step of the tracers does with one coordinate.
_WORK_SHARE = 0.2  # Of the run's own sums, which the tracers may take on top.


@dataclass(frozen=True, eq=False)
class Tracers:
    """The tracers at `time`, and the largest W₂ distance that they had from the run."""

    rows: Tensor
    points: Tensor
    time: float = 0.0
    tau: float = math.inf
    offset: Tensor | None = None
    path_length: float = 0.0
    evaluations: int = 0
    distance: float = 0.0
    network_fraction: float = 0.0  # Of the local errors that were made until that distance.
    has_stopped: bool = False


class PathError:
    def __init__(self, problem: Problem) -> None:
        self.problem, scales, target = problem, problem.scales, problem.target
        self.count = min(_TRACERS, scales.n_particles)
        # In an explosion each stands for the mean of its cell, within which the forces that only
        # rearrange neighbours cancel. Other flows may tear a cell apart.
        explodes = type(problem.energy.functional) is Interaction and not problem.energy.region
        members = scales.n_particles // self.count if explodes and scales.dim in (2, 3) else 1
        middles = (2 * torch.arange(self.count) + 1) * scales.n_particles // (2 * self.count)
        self.places = middles[:, None] + torch.arange(members) - members // 2
        if target:
            parts = tuple((share, subsample(part)) for share, part in target.parts)
            target = replace(target, measure=subsample(target.measure), parts=parts)
        size = len(target.measure.points) if target else 0
        sums = choose_sums("exact", problem.energy.kernel, n=self.count, m=size, dim=scales.dim)
        seconds = _CALL_SECONDS + exact_seconds(self.count, size, scales.dim)
        seconds += _NUMBER_SECONDS * self.count * scales.dim
        self.free = _FREE_SECONDS / (seconds * problem.energy.functional.sums_per_field())
        self.energy = Energy.of(
            problem.energy.functional, Scene(sums, target), problem.start.region
        )

    def begun(self, start: Tensor, first: Tensor) -> Tracers:
        """One tracer from each compact cell of the `first` step's cloud, where it was at time 0."""
        start, first = start.cpu(), first.cpu()
        order = cell_order(first, Measure.uniform(first).weights, self.count)[0]
        if start.shape[1] == 1:
            order = first[:, 0].argsort()
            order = order[start[order, 0].argsort(stable=True)]
        rows = order[self.places]
        start, first = start[rows].mean(1), first[rows].mean(1)
        kernel = self.energy.kernel
        size = 0.0 if kernel.is_smooth else max(1e-9, _FIRST_AGE ** (1 / (2 - kernel.order)))
        parted = size * on_atoms(start).double()
        return Tracers(rows, self.energy.confined(start.lerp(first, parted)))

    def followed(self, tracers: Tracers, state: FlowState, gradient: Tensor) -> Tracers:
        """Up to the state's time, if that is due. `gradient` is at the state's particles."""
        if tracers.has_stopped or state.time < _CATCH_UP * tracers.time:
            return tracers
        self.energy.scene.warm.clear()  # A resumed run would not have it.
        rows = tracers.rows
        if state.particles.shape[1] == 1:  # Particles may swap places, so tracers go by rank.
            rows = state.particles[:, 0].argsort().cpu()[self.places]
            tracers = replace(tracers, points=tracers.points.msort())
        x = self.energy.confined(state.particles[rows].mean(1).cpu())
        own = self.energy.at(x).gradient
        offset = gradient[rows].mean(1).cpu() - own
        if tracers.offset is not None and rms(offset) > rms(gradient):
            return replace(tracers, has_stopped=True)  # What still moves is too fine for so few.
        work = _WORK_SHARE * (state.step + state.iterations) * len(state.particles) / self.count
        tracers = self._integrated(tracers, state.time, offset, rms(own), int(self.free + work))
        distance = 0.0 if tracers.has_stopped else _distance(x, tracers)
        if state.time < _LEAD_IN * self.problem.scales.time:
            tracers = replace(tracers, points=x)
        if distance <= tracers.distance:
            return tracers
        of_steps, of_networks = state.control.step_errors, state.control.network_errors
        share = of_networks / (of_steps + of_networks) if of_networks else 0.0
        return replace(tracers, distance=distance, network_fraction=share)

    def metrics(self, tracers: Tracers | None, particles: Tensor) -> dict[str, float]:
        unit = self.problem.target_deviation or rms(particles - particles.mean(0))
        error = tracers.distance / (unit or self.problem.scales.spread) if tracers else 0.0
        of_networks = error * tracers.network_fraction if tracers else 0.0
        return {
            "path_error": error,
            "path_error_steps": error - of_networks,
            "path_error_network": of_networks,
        }

    def _integrated(
        self, tracers: Tracers, end: float, offset: Tensor, force: float, affordable: int
    ) -> Tracers:
        """By Heun's method, with the offset interpolated in time."""

        dtype = cloud_dtype(tracers.points)  # Once, as to find it takes a quarter of a small sum.

        def gradient_at(y: Tensor, time: float) -> Tensor:
            own = self.energy.share(Cloud.uniform(y.to(dtype))).gradient.double()
            if tracers.offset is None:  # In a cloud that leaves an atom, it scales with the force.
                return own + offset * (rms(own) / force if force else 1)
            return own + tracers.offset.lerp(offset, (time - tracers.time) / (end - tracers.time))

        problem, y = self.problem, tracers.points
        time, tau, path_length = tracers.time, tracers.tau, tracers.path_length
        found = _OWN_SHARE * tracers.distance / error_unit(problem, y, path_length)
        finest = _FINEST_SHARE * min(problem.tolerance, USUAL_TOLERANCE)
        tolerance, here = np.clip(found, finest, USUAL_TOLERANCE), None
        for count in range(tracers.evaluations + 2, affordable, 2):
            here, size = gradient_at(y, time) if here is None else here, min(tau, end - time)
            there = gradient_at(ahead := self.energy.confined(y - size * here), time + size)
            error = size / 2 * rms(there - here)
            allowed = tolerance * error_unit(problem, ahead, path_length + size * rms(here))
            if size == tau or not error <= allowed:
                tau = resized(size, error, allowed)
            if error <= allowed:
                move, here = size / 2 * (here + there), None
                y, path_length = self.energy.confined(y - move), path_length + rms(move)
                if size == end - time:
                    moved: Any = {"time": end, "tau": tau, "path_length": path_length}
                    return replace(tracers, points=y, **moved, offset=offset, evaluations=count)
                time += size
        return replace(tracers, has_stopped=True)


def _distance(x: Tensor, tracers: Tracers) -> float:
    """W₂ to the tracers, or a bound on it that shows it to be no new record."""
    from scipy.optimize import linear_sum_assignment

    y = tracers.points
    if x.shape[1] == 1:
        return rms(x.msort() - y.msort())
    if (bound := rms(x - y)) <= tracers.distance:
        return bound
    costs = torch.cdist(x - x[0], y - x[0]).square()
    return rms(x - y[linear_sum_assignment(costs.numpy())[1]])
