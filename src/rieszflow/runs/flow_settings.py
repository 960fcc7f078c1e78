"""From the settings that a user gives to a `FlowSpec`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from rieszflow.base.clouds import Measure
from rieszflow.base.distances import Distances
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Kernel, Riesz, chosen_kernel, refuse_singular, riesz_for
from rieszflow.base.limits import check_size
from rieszflow.base.settings import Count, Positive, Settings, notices, unknown_key
from rieszflow.base.streams import stream
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.choice import Method, flow_sums
from rieszflow.pairsums.fast.sums import DEFAULT_TOLERANCE
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.problem.domains.region import Region
from rieszflow.problem.domains.torus import TorusRegion
from rieszflow.problem.functionals.base import Functional, Scene, leading_kernel
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.kernel_energies import Interaction, flows_kernel
from rieszflow.problem.starts import Start, StartSource
from rieszflow.problem.target import Target, TargetSource
from rieszflow.runs.config_objects import (
    Config,
    build_callbacks,
    build_network,
    build_schedule,
    build_trainer,
    built,
    construct,
)
from rieszflow.runs.default_starts import (
    confined,
    fitted,
    is_pressed,
    start_within,
    warn_of_lost_weights,
)
from rieszflow.runs.purposes import Purpose, purpose_of
from rieszflow.solvers.flow.spec import FlowSpec, first_particles
from rieszflow.solvers.flow.stepping import Stepping
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Adaptive, Pace
from rieszflow.solvers.schemes.minimize import Minimize
from rieszflow.solvers.schemes.particle import Particle
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.training.settings import Training

_PROGRAM_KEYS = ("r", "resume", "trust", "progress", "logger", "network", "training", "callbacks")
_EVEN = 4000  # At least so many even points stand for a domain.


class Sums(Settings):
    """The `sums` group: how pairs are summed."""

    method: Method = "auto"
    n_slices: Count | None = None
    tolerance: Positive | None = None

    def settled(self, steps: Stepping) -> "Sums":
        """Left to choose the back end, the steps also say what error they bear."""
        if self.tolerance or self.method != "auto":
            return self
        return self.model_copy(update={"tolerance": steps.sums_tolerance})


class FlowSettings(Stepping):
    """A flow as the user asks for it, from Hydra or from Python."""

    kernel: Annotated[Kernel, BeforeValidator(lambda kernel: chosen_kernel(1, kernel))]
    functional: Functional
    target: TargetSource | None
    init: StartSource
    domain: DomainSource | None = None
    sums: Sums = Sums()
    n_particles: Count | None = None
    dim: Count | None = None
    keep_networks: bool | None = None

    @property
    def _purpose(self) -> Purpose:
        return purpose_of(self.scheme)

    @property
    def _insists_on_range(self) -> bool:
        return self.scheme.moves_points and getattr(self.target, "within_range", None) is True

    def resolve(self) -> FlowSpec:
        """Load the data, and derive from it what was left open."""
        usual = self.domain and self.domain.default_particles(self.target, self.scheme.has_time)
        usual = self._purpose.default_particles(self.target) or usual
        count = self.n_particles or usual or (self.target or TargetSource).default_particles
        check_size(count, self.dim or 1, "The particles", "lower n_particles or dim")
        target = self._loaded(count)
        start = start_within(self.domain, self.init, target, self.dim)
        count = self.n_particles or start.default_particles or count
        check_size(count, start.dim, "The particles", "lower n_particles")
        region, goal = self._region(target, start.dim, count), target.measure if target else None
        even = None if goal or not region else region.even_points(_EVEN + 2 * count, start.dim)
        goal = goal if even is None else Measure.uniform(even)
        if self.init.is_open:
            aim = goal if self.functional.is_discrepancy or not target else None
            rng = stream(self.seed, "own start")
            start = fitted(start, self.scheme, target, aim, region, count, rng)
        if target and not (region or start.region) and self._insists_on_range:
            start = confined(start, BoxRegion(*target.box()), self.init.is_open, count)
        if region:
            start = confined(start, region, self.init.is_open, count)
        warn_of_lost_weights(start, count)
        particles = first_particles(start, count, self.seed)
        kernel = self.kernel
        if isinstance(region, TorusRegion):  # A cloud across the seam is no wide one.
            particles = region.lifted(particles, near := (goal.points if goal else particles)[:1])
            goal = goal and Measure(region.lifted(goal.points, near), goal.weights)
            terms = [
                f for _, f in self.functional.weighted_terms() if not getattr(f, "kernel", None)
            ]
            spreads = self.functional == Interaction() and not self.scheme.has_time
            if goal and (spreads or any(term.is_discrepancy for term in terms)):
                kernel = region.kernel_for(
                    kernel.fitted(Distances.drawn(particles, goal).spread), goal
                )
        scales = Scales.of(particles, goal, leading_kernel(self.functional, kernel))
        scales = scales if even is None else replace(scales, n_target=0, bounded=True)
        if region and target and is_pressed(region, target.measure, scales.spread):
            notices.warning("The target does not lie within the domain, so D² cannot fall to 0.")
        return self.model_copy(update={"kernel": kernel}).assemble(target, start, scales)

    def _loaded(self, count: int) -> Target | None:
        source, domain = self.target, self.domain
        self._purpose.check(self.init, domain)
        if source is None:
            used = self.functional.interaction_kernels(self.kernel)
            if used and self.kernel not in (Riesz(), *used):
                notices.warning(f"Each term has its own kernel, so {self.kernel} is ignored.")
            return None
        refuse_singular(self.kernel)
        target = self._purpose.load(domain.adapted_source(source) if domain else source, count)
        target = domain.adapted_target(target) if domain else target
        if self.dim not in (None, target.dim):
            raise InputError(
                f"dim={self.dim} is not allowed: the target has dimension {target.dim}."
            )
        return target

    def _region(self, target: Target | None, dim: int, count: int) -> Region | None:
        if not self.domain:
            return None
        if self.domain.links_particles:  # Particle i must stay particle i.
            if not isinstance(self.scheme, Minimize | Particle):
                raise InputError("domain=curve needs scheme=minimize or scheme=particle.")
            riesz_for(self.kernel, "domain=curve")
        return self.domain.region_for(target, dim, count, self.kernel.order)

    def assemble(
        self, target: Target | None, start: Start, scales: Scales, pace: Pace | None = None
    ) -> FlowSpec:
        """From data and defaults that are already known."""
        region, purpose = start.region, self._purpose
        scene = Scene(self._pair_sums(target, region, scales), target, spread=scales.spread)
        energy, scheme = Energy(self.functional, scene).replaced(region=region), self.scheme
        if self.tau or self.t_end or self.trainer.lightning_options:
            scheme = purpose.steered(scheme, target)
        spec = self.model_copy(update={"scheme": scheme}).spec(energy, start, scales, pace)
        if isinstance(self.schedule, Adaptive) and region and region.links_particles:
            raise InputError("schedule=adaptive cannot follow a curve's stiff springs: drop it.")
        if self.trainer.processes_per_node * self.trainer.num_nodes > 1:
            self.scheme.check_ranks()
        return spec

    def _pair_sums(self, target: Target | None, region: Region | None, scales: Scales) -> PairSums:
        method = self.sums.method
        if method == "fused" and self.trainer.on_gpu:
            notices.warning("sums.method=fused sums on the CPU: use exact to sum on the GPU.")
        # Where walls bear most of the force, an error relative to the whole would swamp the rest.
        if self.domain and region and method == "auto" and not self.sums.tolerance:
            is_free = target and not is_pressed(region, target.measure, scales.spread)
            method = "auto" if is_free else "exact"
        return flow_sums(
            method,
            self.kernel.fitted(scales.spread),
            n=scales.n_particles,
            m=scales.n_target,
            dim=scales.dim,
            device=self.trainer.device.type,
            n_slices=self.sums.n_slices,
            tolerance=self.sums.settled(self).tolerance or DEFAULT_TOLERANCE,
            periods=region.periods if region else None,
            may_slice=not self.scheme.moves_points,  # Its noise would lead a flow astray.
        )


def build_settings(config: Config, run_dir: Path | None) -> FlowSettings:
    for key in config.keys() - {*FlowSettings.model_fields, *_PROGRAM_KEYS}:
        raise unknown_key(key, [*FlowSettings.model_fields, *_PROGRAM_KEYS])
    Riesz(config["r"])  # So that the message names the key that the user typed.
    values = {key: built(value, key) for key, value in config.items() if key not in _PROGRAM_KEYS}
    if config["r"] != 1 and not isinstance(values["kernel"], Riesz):
        notices.warning(f"Only a Riesz kernel has an exponent, so {values['kernel']} ignores r.")
    values["schedule"] = build_schedule(config["schedule"])
    values["sums"] = construct(Sums, config["sums"], "sums")
    root = str(run_dir / "lightning") if run_dir else None
    own = {"callbacks": build_callbacks(config["callbacks"]), "default_root_dir": root}
    values["trainer"] = build_trainer(config).model_copy(update=own)
    if config["trainer"].get("factory") and not values["trainer"].factory:
        notices.warning(
            "The function that made the run's Trainers was not stored, so the usual ones go on. "
            "rieszflow.resume takes it again as trainer=…."
        )
    training = construct(Training, built(config["training"], "training"), "training")
    learning = {"network": build_network(config["network"]), "training": training}
    if isinstance(values["scheme"], TrainedScheme):
        values["scheme"] = values["scheme"].model_copy(update=learning)
    settings = FlowSettings(**values)
    kernel = flows_kernel(settings.functional, settings.kernel)
    return settings.model_copy(update={"kernel": kernel})
