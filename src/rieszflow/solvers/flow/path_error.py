"""Estimates `path_error`: a few particles, the tracers, follow the flow again in small steps.

Few points alone would feel another force than the whole cloud. So the gradient of the tracers y
gets an offset: the cloud's gradient minus that of the tracers alone, both at their places x in the
run. Then y stays on x where the run is exact, and W₂(x, y) is the run's global error.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.cells import cell_order
from rieszflow.base.clouds import Cloud, Measure, rms, subsample, width
from rieszflow.base.coincidence import on_atoms
from rieszflow.base.precision import cloud_dtype
from rieszflow.pairsums.choice import choose_sums, exact_seconds
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.kernel_energies import Interaction
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.flow.step_control import (
    TRAVEL_FRACTION,
    error_unit,
    longest_move,
    longest_step,
    resized,
)
from rieszflow.solvers.schedules import USUAL_TOLERANCE

_TRACERS = 256
_CATCH_UP = 1.05  # The tracers catch up whenever the flow's time has grown by this factor.
_LOCAL_FRACTION = 0.15  # A tracer step's local error may be this fraction of the error found.
_FINEST_FRACTION = 0.1  # Or this fraction of the flow's tolerance, if that is more.
_SHORTER = 0.3  # Of the longest move and step of the run, so that they see what it has jumped.
_FIRST_AGE = 1e-3  # Tracers on an atom start apart, as after this fraction of the first step.
# A cloud that leaves an atom would magnify the tracers' early errors a thousandfold. So until this
# time, in units of `Scales.time`, they are reset to the run's particles after each step.
_LEAD_IN = 0.01
# The tracers' budget. Seconds come from a cost model and not from a clock, so results repeat.
_FREE_SECONDS = 1.0
_WORK_FRACTION = 0.2  # They may also take this fraction of the run's pair sums.
_CALL_SECONDS = 2e-4  # The overhead of one sum.
_NUMBER_SECONDS = 1.5e-8  # The rest of a step's cost, for each coordinate.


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
    network_fraction: float = 0.0  # The networks' part in the local errors up to that distance.
    has_stopped: bool = False


class PathError:
    def __init__(self, spec: FlowSpec) -> None:
        self.spec, scales, target = spec, spec.scales, spec.target
        self.count = min(_TRACERS, scales.n_particles)
        # In an explosion a tracer stands for the mean of a cell of particles, in which the forces
        # between neighbours cancel. Other flows may tear a cell apart, so it is one particle.
        explodes = type(spec.energy.functional) is Interaction and not spec.energy.region
        members = scales.n_particles // self.count if explodes and scales.dim in (2, 3) else 1
        middles = (2 * torch.arange(self.count) + 1) * scales.n_particles // (2 * self.count)
        self.places = middles[:, None] + torch.arange(members) - members // 2
        if target:
            parts = tuple((weight, subsample(part)) for weight, part in target.parts)
            target = replace(target, measure=subsample(target.measure), parts=parts)
        size = len(target.measure.points) if target else 0
        sums = choose_sums("exact", spec.energy.kernel, n=self.count, m=size, dim=scales.dim)
        seconds = _CALL_SECONDS + exact_seconds(self.count, size, scales.dim)
        seconds += _NUMBER_SECONDS * self.count * scales.dim
        self.budget = _FREE_SECONDS / (seconds * spec.energy.functional.sums_per_field())
        self.energy = Energy.of(
            spec.energy.functional,
            replace(spec.energy.scene, sums=sums, given_target=target, warm={}),
            spec.start.region,
        )

    def seeded(self, start: Tensor, first: Tensor) -> Tracers:
        """One tracer from each compact cell of the `first` step's cloud, where it was at time 0."""
        start, first = start.cpu(), first.cpu()
        order = cell_order(first, Measure.uniform(first).weights, self.count)[0]
        if start.shape[1] == 1:
            order = first[:, 0].argsort()
            order = order[start[order, 0].argsort(stable=True)]
        rows = order[self.places]
        start, first = start[rows].mean(1), first[rows].mean(1)
        kernel = self.energy.leading_kernel
        size = 0.0 if kernel.is_smooth else max(1e-9, _FIRST_AGE ** (1 / (2 - kernel.order)))
        parted = size * on_atoms(start).double()
        return Tracers(rows, self.energy.confined(start.lerp(first, parted)))

    def advanced(self, tracers: Tracers, state: FlowState, gradient: Tensor) -> Tracers:
        """Up to the state's time, if that is due. `gradient` is at the state's particles."""
        spec = self.spec
        is_last = state.time >= spec.pace.t_end or (state.converged and spec.may_end_at(state.time))
        if tracers.has_stopped or not (is_last or state.time >= _CATCH_UP * tracers.time):
            return tracers
        self.energy.scene.warm.clear()  # A resumed run lacks it, and must give the same estimate.
        rows = tracers.rows
        if state.particles.shape[1] == 1:  # Particles may swap places, so tracers follow quantiles.
            rows = state.particles[:, 0].argsort().cpu()[self.places]
            tracers = replace(tracers, points=tracers.points.msort())
        x = self.energy.confined(state.particles[rows].mean(1).cpu())
        alone = self.energy.at_time(state.time).at(x).gradient
        offset = gradient[rows].mean(1).cpu() - alone
        work = _WORK_FRACTION * (state.step + state.iterations) * len(state.particles) / self.count
        tracers = self._integrated(tracers, state, offset, rms(alone), int(self.budget + work))
        distance = 0.0 if tracers.has_stopped else _distance(x, tracers)
        if spec.starts_at_atoms and state.time < _LEAD_IN * spec.scales.time:
            tracers = replace(tracers, points=x)
        if distance <= tracers.distance:
            return tracers
        of_steps, of_networks = state.control.step_errors, state.control.network_errors
        fraction = of_networks / (of_steps + of_networks) if of_networks else 0.0
        return replace(tracers, distance=distance, network_fraction=fraction)

    def metrics(self, tracers: Tracers | None, particles: Tensor) -> dict[str, float]:
        spec = self.spec
        sizes = width(particles), width(spec.origin), TRAVEL_FRACTION * spec.travel(particles)
        unit = spec.target_deviation or max(sizes) or spec.scales.spread
        error = tracers.distance / unit if tracers else 0.0
        of_networks = error * tracers.network_fraction if tracers else 0.0
        return {
            "path_error": error,
            "path_error_steps": error - of_networks,
            "path_error_network": of_networks,
        }

    def _integrated(
        self, tracers: Tracers, state: FlowState, offset: Tensor, force: float, affordable: int
    ) -> Tracers:
        """By Heun's method, with the offset interpolated in time."""
        end, travel = state.time, self.spec.travel(state.particles)
        dtype = cloud_dtype(tracers.points)  # Only once, as it costs a quarter of a small sum.

        def gradient_at(y: Tensor, time: float) -> Tensor:
            energy = self.energy.at_time(time) if self.spec.depends_on_time else self.energy
            value, alone = energy.local_field(Cloud.uniform(y.to(dtype)))
            alone = alone.double() + 0 * value  # Where F is not defined, nor is the force.
            if tracers.offset is None:  # In a cloud that leaves an atom, it scales with the force.
                return alone + offset * (rms(alone) / force if force else 1)
            return alone + tracers.offset.lerp(offset, (time - tracers.time) / (end - tracers.time))

        spec, y = self.spec, tracers.points
        time, tau, path_length = tracers.time, tracers.tau, tracers.path_length
        found = _LOCAL_FRACTION * tracers.distance / error_unit(spec, y, min(travel, path_length))
        finest = _FINEST_FRACTION * min(spec.tolerance, USUAL_TOLERANCE)
        tolerance, here = np.clip(found, finest, USUAL_TOLERANCE), None
        for count in range(tracers.evaluations + 2, affordable, 2):
            here = gradient_at(y, time) if here is None else here
            to_move = longest_move(spec, y, path_length) / (speed := rms(here) or 1e-300)
            size = min(tau := min(tau, _SHORTER * min(to_move, longest_step(spec))), end - time)
            there = gradient_at(ahead := self.energy.confined(y - size * here), time + size)
            error = size / 2 * rms(there - here)
            allowed = tolerance * error_unit(spec, ahead, min(travel, path_length + size * speed))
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
    """W₂ to the tracers, or an upper bound on it if that is below the largest so far."""
    from scipy.optimize import linear_sum_assignment

    y = tracers.points
    if x.shape[1] == 1:
        return rms(x.msort() - y.msort())
    if (bound := rms(x - y)) <= tracers.distance:
        return bound
    costs = torch.cdist(x - x[0], y - x[0]).square()
    return rms(x - y[linear_sum_assignment(costs.numpy())[1]])
