"""Estimates `path_error`: a few particles, the tracers, follow the flow again in finer steps.

Few points alone would feel another force than the whole cloud. So the gradient of the tracers y
gets an offset: the cloud's gradient minus that of the tracers alone, both at their places x in the
run. Then y stays on x where the run is exact, and W₂(x, y) is the run's global error.

Once that offset exceeds the variation of the force itself, all particles become tracers.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from rieszflow.base.cells import cell_order, matched_distance
from rieszflow.base.clouds import Measure, rms, subsample
from rieszflow.base.coincidence import on_atoms
from rieszflow.base.errors import DivergenceError
from rieszflow.base.ranks import ALONE
from rieszflow.pairsums.choice import exact_seconds, flow_sums
from rieszflow.problem.functionals.base import Linear, needs_whole_cloud
from rieszflow.solvers.flow.controller import Controller
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.schedules import USUAL_TOLERANCE
from rieszflow.solvers.schemes.backward import Backward

_TRACERS = 256
_CATCH_UP = 1.4  # The tracers catch up whenever the flow's time has grown by this factor.
_FINER = 0.3  # The tracers' tolerance, as a fraction of the run's, or of the error found so far.
# A cloud that leaves an atom magnifies early errors. So tracers begin after this fraction of a
# given first step, or of the unit of time if the steps are adaptive, and so still tiny.
_LEAD_IN = 0.003
# The tracers' budget. Seconds come from a cost model and not from a clock, so results repeat.
_FREE_SECONDS = 0.7
_WORK_FRACTION = 0.2  # They may also take this fraction of the run's pair sums.
_CALL_SECONDS = 4e-4  # The overhead of one sum.
_NUMBER_SECONDS = 1.5e-8  # The rest of a step's cost, for each coordinate.


@dataclass(frozen=True, eq=False)
class Tracers:
    """The tracers' own flow, and the largest W₂ distance that they had from the run."""

    rows: Tensor
    state: FlowState
    offset: Tensor | None = None
    seconds: float = 0.0
    distance: float = 0.0
    network_fraction: float = 0.0  # The networks' part in the local errors up to that distance.
    has_stopped: bool = False


class PathError:
    def __init__(self, spec: FlowSpec) -> None:
        self.spec, target, count = spec, spec.target, spec.scales.n_particles
        few = count if needs_whole_cloud(spec.energy.functional) else min(_TRACERS, count)
        self.places = (2 * torch.arange(few) + 1) * count // (2 * few)
        if target and few < count:
            parts = tuple((weight, subsample(part)) for weight, part in target.parts)
            target = replace(target, measure=subsample(target.measure), parts=parts)
        self.energies, self.costs = {}, {}
        for n, its in ((few, target), (count, spec.target)):
            sizes: Any = {
                "n": n,
                "m": len(its.measure.points) if its else 0,
                "dim": spec.scales.dim,
            }
            sums = flow_sums(
                "exact", spec.energy.kernel, **sizes, periods=spec.energy.scene.sums.periods
            )
            scene = replace(spec.energy.scene, sums=sums, given_target=its, warm={})
            self.energies[n] = spec.energy.replaced(
                scene=scene, ranks=ALONE, region=spec.start.region
            )
            seconds = _CALL_SECONDS + _NUMBER_SECONDS * n * sizes["dim"] + exact_seconds(**sizes)
            self.costs[n] = seconds * spec.energy.functional.sums_per_field()

    def seeded(self, start: Tensor, first: Tensor) -> Tracers:
        """One tracer from each compact cell of the `first` step's cloud, where it was at time 0."""
        start, first, energy = start.cpu(), first.cpu(), self.energies[len(self.places)]
        rows = cell_order(first, Measure.uniform(first).weights, len(self.places))[0]
        if start.shape[1] == 1:
            rows = first[:, 0].argsort()
            rows = rows[start[rows, 0].argsort(stable=True)]
        rows, kernel = rows[self.places], energy.leading_kernel
        if needs_whole_cloud(energy.functional):  # It may tell the particles by their rows.
            rows = self.places
        first = energy.lifted(first, start)
        size = 0.0 if kernel.is_smooth else max(1e-9, _LEAD_IN ** (1 / (2 - kernel.order)))
        points = start[rows].lerp(first[rows], size * on_atoms(start[rows]).double())
        return Tracers(rows, FlowState(energy.confined(points)))

    def advanced(self, tracers: Tracers, state: FlowState, gradient: Tensor) -> Tracers:
        """Up to the state's time, if that is due. `gradient` is at the state's particles."""
        is_due = (spec := self.spec).has_ended(state.time, state.converged)
        if tracers.has_stopped or not (is_due or state.time >= _CATCH_UP * tracers.state.time):
            return tracers
        every, rows, offset = state.particles.cpu(), tracers.rows, None
        # Particles may swap places on a line.
        if every.shape[1] == 1 and len(rows) < len(every) and not spec.energy.scene.sums.periods:
            rows = every[:, 0].argsort()[self.places]
        x, energy = every[rows], self.energies[len(rows)].at_time(state.time)
        is_young = state.time < _LEAD_IN * min(spec.scales.time, spec.pace.t_end)
        if spec.adaptive and spec.starts_at_atoms and is_young:
            return replace(tracers, state=FlowState(x, step=1, time=state.time))
        if len(rows) < len(every):
            energy.scene.warm.clear()  # A resumed run lacks it, and must give the same estimate.
            offset = gradient[rows].cpu() - energy.at(x).gradient
            if tracers.offset is not None and rms(offset) > rms(gradient - gradient.mean(0)):
                whole = FlowState(every, step=1, time=state.time)
                return replace(tracers, rows=torch.arange(len(every)), state=whole, offset=None)
        tracers = self._followed(tracers, state, offset)
        y = energy.lifted(tracers.state.particles, x)
        if tracers.has_stopped or rms(x - y) <= tracers.distance:  # That RMS bounds W₂.
            return tracers
        if (distance := matched_distance(x, y)) <= tracers.distance:
            return tracers
        of_steps, of_networks = state.control.step_errors, state.control.network_errors
        fraction = of_networks / (of_steps + of_networks) if of_networks else 0.0
        return replace(tracers, distance=distance, network_fraction=fraction)

    def metrics(self, tracers: Tracers | None, particles: Tensor) -> dict[str, float]:
        error = tracers.distance / self.spec.unit_of(particles) if tracers else 0.0
        of_networks = error * tracers.network_fraction if tracers else 0.0
        return {
            "path_error": error,
            "path_error_steps": error - of_networks,
            "path_error_network": of_networks,
        }

    def _followed(self, tracers: Tracers, state: FlowState, offset: Tensor | None) -> Tracers:
        """The particle scheme takes them to the state's time, unless their budget runs out."""
        spec, count, seconds = self.spec, len(tracers.rows), tracers.seconds
        work = (state.step + state.iterations) * self.costs[len(state.particles)]
        energy = self.energies[count]
        if offset is not None:
            mean = offset if tracers.offset is None else (tracers.offset + offset) / 2
            energy = energy.replaced(functional=energy.functional + Linear(gradient=mean))

        def spend() -> None:
            nonlocal seconds
            if (seconds := seconds + self.costs[count]) > _FREE_SECONDS + _WORK_FRACTION * work:
                raise TimeoutError

        found = tracers.distance / spec.unit_of(state.particles)
        # At one tolerance their method errs several times less than the backward scheme's.
        finer = 1 if spec.adaptive and isinstance(spec.scheme, Backward) else _FINER
        tolerance = max(finer * min(spec.tolerance, USUAL_TOLERANCE), _FINER * found)
        start = spec.origin[tracers.rows] if tracers.state.step else tracers.state.particles
        own = FlowSpec.of_particles(
            start, energy, min(tolerance, USUAL_TOLERANCE), spec.scales,
            spec.pace, spec.seed,
        )  # fmt: skip
        own = replace(own, save_at=frozenset([state.time]))
        with contextlib.suppress(TimeoutError, DivergenceError):
            last = Controller(own, tracers.state, spend).run_until(state.time)
            return replace(tracers, state=last, offset=offset, seconds=seconds)
        return replace(tracers, has_stopped=True)
