"""Estimates `path_error`: a few particles, the tracers, follow the flow again in small steps.

Few points alone would feel another force than the whole cloud. So the gradient of the tracers y
gets an offset: the cloud's gradient minus that of the tracers alone, both at their places x in the
run. Then y stays on x where the run is exact, and W₂(x, y) is the run's global error.

Late in a flow, what still moves is too fine for so few. From then on all particles are tracers.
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
from rieszflow.pairsums.choice import exact_seconds, flow_sums
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.kernel_energies import Interaction
from rieszflow.problem.target import Target
from rieszflow.solvers.flow.chebyshev import chebyshev_step, largest_step, stages_for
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
from rieszflow.solvers.schemes.explicit import jumps_at_atoms

_TRACERS = 256
_CATCH_UP = 1.05  # The tracers catch up whenever the flow's time has grown by this factor.
_WHOLE_CATCH_UP = 1.5  # Likewise for the whole cloud, whose long steps are then worth their cost.
_WHOLE_SLACK = 2  # On its tolerance. Its local errors are mostly trembling, which does not add up.
_LEAST_SUMS = 100  # With fewer in the budget, the whole cloud is not followed.
_CURVATURE_MARGIN = 2  # Over the curvature along a step, which is less than the largest.
_CURVATURE_DECAY = 0.99  # In each step, so that a stiff passage is forgotten.
_LOCAL_FRACTION = 0.15  # A tracer step's local error may be this fraction of the error found.
_FINEST_FRACTION = 0.1  # Or this fraction of the flow's tolerance, if that is more.
_SHORTER = 0.3  # Of the longest move and step of the run, so that they see what it has jumped.
_FIRST_AGE = 1e-3  # Tracers on an atom start apart, as after this fraction of the first step.
# A cloud that leaves an atom would magnify the tracers' early errors a thousandfold. So until this
# time, in units of `Scales.time`, they are reset to the run's particles after each step.
_LEAD_IN = 0.01
# The tracers' budget. Seconds come from a cost model and not from a clock, so results repeat.
_FREE_SECONDS = 1.1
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
    evaluations: int = 0  # A sum over the whole cloud counts as several.
    distance: float = 0.0
    network_fraction: float = 0.0  # The networks' part in the local errors up to that distance.
    has_stopped: bool = False
    is_whole: bool = False  # Whether all particles are tracers.
    curvature: float = 0.0  # A bound on that of F, which sets the stages of a step.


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
        self.energy, seconds = _on_the_host(spec, self.count, target)
        self.whole_energy, whole_seconds = _on_the_host(spec, scales.n_particles, spec.target)
        self.budget, self.whole_cost = _FREE_SECONDS / seconds, round(whole_seconds / seconds)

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
        spec, factor = self.spec, _WHOLE_CATCH_UP if tracers.is_whole else _CATCH_UP
        is_last = state.time >= spec.pace.t_end or (state.converged and spec.may_end_at(state.time))
        if tracers.has_stopped or not (is_last or state.time >= factor * tracers.time):
            return tracers
        for energy in (self.energy, self.whole_energy):
            energy.scene.warm.clear()  # A resumed run lacks it, and must give the same estimate.
        work = _WORK_FRACTION * (state.step + state.iterations) * len(state.particles) / self.count
        x, affordable = state.particles.cpu(), int(self.budget + work)
        if tracers.is_whole:
            tracers = self._integrated(tracers, state, torch.zeros(()), 0.0, affordable)
        else:
            rows = tracers.rows
            if x.shape[1] == 1:  # Particles may swap places, so tracers follow quantiles.
                rows = x[:, 0].argsort()[self.places]
                tracers = replace(tracers, points=tracers.points.msort())
            x = self.energy.confined(x[rows].mean(1))
            alone = self.energy.at_time(state.time).at(x).gradient
            offset = gradient[rows].mean(1).cpu() - alone
            if tracers.offset is not None and rms(offset) > rms(gradient):
                return self._widened(tracers, state, affordable)
            tracers = self._integrated(tracers, state, offset, rms(alone), affordable)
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

    def _widened(self, tracers: Tracers, state: FlowState, affordable: int) -> Tracers:
        """All particles start afresh from the run's, if the budget allows."""
        if tracers.evaluations + _LEAST_SUMS * self.whole_cost > affordable:
            return replace(tracers, has_stopped=True)
        now: Any = {"points": state.particles.cpu(), "time": state.time, "offset": None}
        return replace(tracers, **now, is_whole=True)

    def _integrated(
        self, tracers: Tracers, state: FlowState, offset: Tensor, force: float, affordable: int
    ) -> Tracers:
        """Up to the state's time in adaptive steps, with the offset interpolated in time."""
        spec, end, travel = self.spec, state.time, self.spec.travel(state.particles)
        energy, cost = (
            (self.whole_energy, self.whole_cost) if tracers.is_whole else (self.energy, 1)
        )
        dtype = cloud_dtype(tracers.points)  # Only once, as it costs a quarter of a small sum.

        def gradient_at(y: Tensor, time: float) -> Tensor:
            now = energy.at_time(time) if spec.depends_on_time else energy
            value, alone = now.local_field(Cloud.uniform(energy.confined(y).to(dtype)))
            alone = alone.double() + 0 * value  # Where F is not defined, nor is the force.
            if tracers.offset is None:  # In a cloud that leaves an atom, it scales with the force.
                return alone + offset * (rms(alone) / force if force else 1)
            return alone + tracers.offset.lerp(offset, (time - tracers.time) / (end - tracers.time))

        y, time, tau, path_length = tracers.points, tracers.time, tracers.tau, tracers.path_length
        found = _LOCAL_FRACTION * tracers.distance / error_unit(spec, y, min(travel, path_length))
        finest = _FINEST_FRACTION * min(spec.tolerance, USUAL_TOLERANCE)
        tolerance, here = np.clip(found, finest, USUAL_TOLERANCE), gradient_at(y, time)
        tolerance *= _WHOLE_SLACK if tracers.is_whole else 1
        jumps = jumps_at_atoms(energy, spec.scales)  # Then more stages gain nothing.
        count, curvature = tracers.evaluations + cost, tracers.curvature
        while count < affordable:
            to_move = longest_move(spec, y, path_length) / (rms(here) or 1e-300)
            cautious = _SHORTER * min(to_move, longest_step(spec, end))
            tau = min(tau, cautious, largest_step(curvature))
            stages = stages_for(size := min(tau, end - time), curvature)
            ahead = energy.confined(chebyshev_step(gradient_at, y, here, time, size, stages))
            there, count = gradient_at(ahead, time + size), count + cost * stages
            change, length = rms(there - here), rms(ahead - y)
            error = max(size / 2 * change, rms(ahead - y + size * here))  # Of an Euler step.
            allowed = tolerance * error_unit(spec, ahead, min(travel, path_length + length))
            if size == tau or not error <= allowed:
                tau = resized(size, error, allowed)
            if length and math.isfinite(change / length) and not jumps:
                # A cloud that has left an atom softens as 1/t.
                ageing = time / (time + size) if spec.starts_at_atoms else 1
                seen = _CURVATURE_MARGIN * change / length
                curvature = max(_CURVATURE_DECAY * ageing * curvature, seen)
            if not error <= allowed:
                continue
            if size < end - time:
                y, here, time, path_length = ahead, there, time + size, path_length + length
            else:
                return replace(
                    tracers, points=ahead, time=end, tau=tau, path_length=path_length + length,
                    offset=None if tracers.is_whole else offset, evaluations=count,
                    curvature=curvature,
                )  # fmt: skip
        return replace(tracers, has_stopped=True)


def _on_the_host(spec: FlowSpec, count: int, target: Target | None) -> tuple[Energy, float]:
    """The flow's energy for so many tracers, with exact sums, and the seconds that one takes."""
    size, dim = len(target.measure.points) if target else 0, spec.scales.dim
    sums = flow_sums("exact", spec.energy.kernel, n=count, m=size, dim=dim)
    scene = replace(spec.energy.scene, sums=sums, given_target=target, warm={})
    seconds = _CALL_SECONDS + exact_seconds(count, size, dim) + _NUMBER_SECONDS * count * dim
    energy = Energy.of(spec.energy.functional, scene, spec.start.region)
    return energy, seconds * spec.energy.functional.sums_per_field()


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
