"""A flow's description, with every default resolved."""

from dataclasses import dataclass, replace

from torch import Tensor

from rieszflow.core.box import Box
from rieszflow.core.clouds import Measure
from rieszflow.core.errors import SettingError
from rieszflow.core.kernels import Riesz
from rieszflow.core.limits import check_size
from rieszflow.core.ranks import ALONE, Ranks
from rieszflow.core.scales import Scales
from rieszflow.core.schedules import Constant, Growing, Pace, Schedule
from rieszflow.core.settings import Count, Natural, Positive, Settings, notices
from rieszflow.core.streams import stream
from rieszflow.core.trainer import TrainerSettings
from rieszflow.core.units import Units
from rieszflow.functionals.base import Functional, Scene
from rieszflow.functionals.energy import Energy
from rieszflow.measures.kinds import Kind
from rieszflow.measures.starts import Start, StartSource
from rieszflow.measures.target import Target, TargetSource
from rieszflow.pairsums.choice import Method, affordable_constant_rows, choose_sums
from rieszflow.pairsums.fast.sums import DEFAULT_TOLERANCE
from rieszflow.schemes.base import Scheme


@dataclass(frozen=True, eq=False)
class Problem:
    scheme: Scheme
    schedule: Schedule
    energy: Energy
    start: Start
    scales: Scales
    pace: Pace
    seed: int
    hardware: TrainerSettings
    may_adapt: bool
    has_given_end: bool

    @property
    def ends_by_itself(self) -> bool:
        return not (self.has_given_end and self.scheme.has_time)

    @property
    def target(self) -> Target | None:
        return self.energy.scene.given_target

    @property
    def units(self) -> Units | None:
        return self.target.units if self.target else None

    @property
    def kind(self) -> Kind:
        return self.target.kind if self.target else Kind()

    def first_particles(self) -> Tensor:
        return _first_particles(self.start, self.scales.n_particles, self.seed)

    def shared_by(self, ranks: Ranks) -> "Problem":
        box = self.start.box.on(self.hardware.device) if self.start.box else None
        return replace(self, energy=replace(self.energy, ranks=ranks, box=box))


class Sums(Settings):
    """The `sums` group: how pairs are summed."""

    method: Method = "auto"
    n_slices: Count | None = None
    tolerance: Positive | None = None

    def settled(self, scheme: Scheme) -> "Sums":
        """Left to choose the back end, a scheme also says what error it bears."""
        if self.tolerance or self.method != "auto":
            return self
        return self.model_copy(update={"tolerance": scheme.sums_tolerance})


class FlowSettings(Settings):
    """A flow as the user asks for it, from Hydra or from Python."""

    scheme: Scheme
    kernel: Riesz
    functional: Functional
    schedule: Schedule
    target: TargetSource | None
    init: StartSource
    sums: Sums = Sums()
    trainer: TrainerSettings = TrainerSettings()
    tau: Positive | None = None
    t_end: Positive | None = None
    n_particles: Count | None = None
    dim: Count | None = None
    seed: Natural = 0
    keep_networks: bool | None = None

    def resolve(self) -> Problem:
        """Load the data, and derive from it what was left open."""
        count = self.n_particles or (self.target or TargetSource).default_particles
        check_size(count, self.dim or 1, "The particles", "lower n_particles or dim")
        source, target = self.target, None
        if source:
            target = source.load_rows(count) if self.scheme.picks_rows else source.load(count)
        if target and self.dim not in (None, target.dim):
            raise SettingError(
                "dim", f"={self.dim} is not allowed: the target has dimension {target.dim}."
            )
        start = self.init.resolve(target, self.dim)
        count = self.n_particles or start.default_particles or count
        check_size(count, start.dim, "The particles", "lower n_particles")
        if target and self.init.is_open and self.functional.is_discrepancy:
            start = self._fitted(start, target, count)
        particles = _first_particles(start, count, self.seed)
        scales = Scales.of(
            particles, target.measure if target else None, self.kernel.r, self.kernel.norm
        )
        pace = self.scheme.pace(scales)
        if self.tau and self.scheme.has_time:
            pace = replace(pace, tau=self.tau)
        elif self.tau:
            notices.warning(f"{type(self.scheme).__name__} finds its own steps, so it ignores tau.")
        return self.assemble(target, start, scales, pace)

    def _fitted(self, start: Start, target: Target, count: int) -> Start:
        """A start that was left open becomes the scheme's own, and keeps to possible values."""
        own = self.scheme.own_start(target.measure, count, stream(self.seed, "own start"))
        if own is not None:
            start = Start(own, Measure.uniform(own).weights)
        # On a line nothing pushes a particle past the data, and a wall would only merge them.
        if not target.kind.confines() or target.dim == 1:
            return start
        box = Box(*target.box())
        return replace(start, box=box) if start.widths is not None or own is not None else start

    def assemble(self, target: Target | None, start: Start, scales: Scales, pace: Pace) -> Problem:
        """The problem, from data and defaults that are already known."""
        self.scheme.check_trainer(self.trainer)
        if self.trainer.processes_per_node * self.trainer.num_nodes > 1:
            self.scheme.check_ranks()
        sums = choose_sums(
            self.sums.method,
            self.kernel,
            n=scales.n_particles,
            m=scales.n_target,
            dim=scales.dim,
            device=self.trainer.device.type,
            n_slices=self.sums.n_slices,
            tolerance=self.sums.settled(self.scheme).tolerance or DEFAULT_TOLERANCE,
            may_slice=self.scheme.bears_noise,
        )
        rows = affordable_constant_rows(scales.n_particles, scales.n_target, scales.dim)
        scene = Scene(replace(sums, constant_rows=rows), target)
        return Problem(
            scheme=self.scheme,
            schedule=self.schedule if self.scheme.has_time else Constant(),
            energy=Energy(self.functional, scene, ALONE, start.box),
            start=start,
            scales=scales,
            pace=replace(pace, t_end=self.t_end or pace.t_end),
            seed=self.seed,
            hardware=self.trainer,
            may_adapt=self.tau is None and self.schedule == Growing(),
            has_given_end=self.t_end is not None,
        )


def _first_particles(start: Start, count: int, seed: int) -> Tensor:
    return start.sample(count, stream(seed, "start"))
