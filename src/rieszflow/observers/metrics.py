"""The row of metrics that describes a state."""

from collections.abc import Sequence

from rieszflow.core.clouds import Cloud
from rieszflow.engine.controller import FlowState
from rieszflow.engine.problem import Problem
from rieszflow.exact.references import reference_for
from rieszflow.functionals.energy import Energy
from rieszflow.functionals.riesz import Discrepancy
from rieszflow.purposes import PURPOSES
from rieszflow.storage.history import Row


class Metrics:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.purpose = problem, PURPOSES[problem.scheme.purpose]
        known = problem.energy, problem.start, problem.scales.n_particles
        self.reference = reference_for(*known) if problem.scheme.has_time else None
        self._discrepancy = Energy(Discrepancy(), problem.energy.scene)

    def row(self, state: FlowState, taus: Sequence[float]) -> Row:
        row = {"step": state.step, "time": state.time, "tau": state.tau, "energy": state.energy}
        target, region = self.problem.target, self.problem.energy.region
        if target:
            is_energy = type(self.problem.energy.functional) is Discrepancy
            value = state.energy if is_energy else self._discrepancy.at(state.particles).value
            if is_energy and region and (penalty := region.penalty(Cloud.uniform(state.particles))):
                value -= float(penalty.value)
            is_definite = self.problem.energy.kernel.is_definite
            row["mmd2"] = max(0.0, float(value)) if is_definite else float(value)
            row |= target.kind.metrics(state.particles, target.measure)
        row |= self.purpose.metrics(state.memory)
        if region:
            row |= region.metrics(state.particles)
        if self.reference:
            row |= self.reference.errors(state.particles, state.time, taus)
        return row
