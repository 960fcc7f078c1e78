"""The row of metrics that describes a state."""

from collections.abc import Sequence

from rieszflow.base.clouds import Cloud
from rieszflow.base.units import Units
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.kernel_energies import Discrepancy
from rieszflow.runs.purposes import purpose_of
from rieszflow.runs.references.choice import reference_for
from rieszflow.runs.storage.history import Row
from rieszflow.solvers.flow.path_error import PathError, Tracers
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.schemes.carried import Carried
from rieszflow.solvers.schemes.neural import NeuralScheme


class Metrics:
    def __init__(self, spec: FlowSpec) -> None:
        self.spec, self.purpose = spec, purpose_of(spec.scheme)
        self.reference, region = reference_for(spec), spec.energy.region
        # Tracers follow a force that the particles tell, and a diffusion has none.
        has_path = spec.scheme.follows_flow and not (
            spec.energy.diffuses or (region and region.links_particles)
        )
        self.path = PathError(spec) if has_path else None
        self._discrepancy = Energy(Discrepancy(), spec.energy.scene)

    @property
    def headline(self) -> str:
        """The one metric that says most about the run."""
        usual = self.purpose.headline or ("mmd2" if self.spec.target else "energy")
        if usual == "energy" and self.spec.energy.diffuses and self.spec.energy.scene.sums.periods:
            usual = "order_parameter"
        return (self.reference.headline if self.reference else None) or usual

    def row(self, state: FlowState, taus: Sequence[float], tracers: Tracers | None) -> Row:
        row = {"step": state.step, "time": state.time, "tau": state.tau, "energy": state.energy}
        target, region = self.spec.target, self.spec.energy.region
        if target:
            is_energy = type(self.spec.energy.functional) is Discrepancy
            value = state.energy if is_energy else self._discrepancy.at(state.particles).value
            if is_energy and region and (penalty := region.penalty(Cloud.uniform(state.particles))):
                value -= float(penalty.value)
            is_definite = self.spec.energy.kernel.is_definite and not (region and region.periods)
            row["mmd2"] = max(0.0, float(value)) if is_definite else float(value)
            row |= target.kind.metrics(state.particles, target.measure)
        row |= self.purpose.metrics(state.memory)
        if "log_z" in row and target and isinstance(target.units, Units):
            row["log_z"] += float(target.units.scale.log().sum())  # Z is in the user's units.
        if region:
            row |= region.metrics(state.particles)
        if self.reference:
            row |= self.reference.errors(state.particles, state.time, taus)
        if self.reference and isinstance(self.spec.method, Carried):
            known = state.particles.cpu(), state.memory["log_density"].cpu()
            row |= self.reference.density_errors(*known, state.time)
        if self.path and (tracers or not state.step):  # An earlier release's run has no tracers.
            row |= self.path.metrics(tracers, state.particles)
        if (error := self.spec.method.path_error(state.memory)) is not None:
            row["path_error"] = error
        if isinstance(self.spec.scheme, NeuralScheme) and (
            self.spec.energy.diffuses or "path_error" in row
        ):
            row["residual"] = state.control.residual
        if self.spec.adaptive:
            row["rejected_steps"] = state.control.rejected
        return row
