"""What each file of a checkpoint holds, in the newest format. docs/outputs.md describes it.

These classes are the format. They are apart from those that compute, so that changing one of those
cannot change a file by accident. A change here needs a new version in `migrations.py`.
"""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict
from torch import Tensor

from rieszflow.core.box import Box
from rieszflow.core.clouds import Measure
from rieszflow.core.units import Units
from rieszflow.measures.kinds import Kind
from rieszflow.measures.starts import Start
from rieszflow.measures.target import Target


class Stored(BaseModel):
    """Tensors and plain types. Any object with these attributes validates as one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, from_attributes=True
    )


class StoredScales(Stored):
    dim: int
    n_particles: int
    n_target: int
    atoms: float
    r: float
    spread: float
    journey: float
    thin: bool
    clumped: float


class StoredPace(Stored):
    tau: float
    t_end: float
    growth: float
    largest: float


class SetupFile(Stored):
    """The settings of a run, and the defaults that it derived from its data."""

    config: dict[str, Any]
    choices: dict[str, str]
    run_id: str
    scales: StoredScales
    pace: StoredPace
    backend: str
    keep_networks: bool


class StoredBox(Stored):
    low: Tensor
    high: Tensor


class StoredStart(Stored):
    atoms: Tensor
    weights: Tensor
    noise: Literal["none", "uniform", "gaussian"]
    widths: Tensor | None
    default_particles: int | None
    box: StoredBox | None

    def opened(self) -> Start:
        box = Box(self.box.low, self.box.high) if self.box else None
        return Start(self.atoms, self.weights, self.noise, self.widths, self.default_particles, box)


class StoredTarget(Stored):
    """`units` are a shift and a scale. Each of `parts` is a share, points and weights."""

    points: Tensor
    weights: Tensor
    source: str
    units: tuple[Tensor, Tensor] | None
    parts: list[tuple[float, Tensor, Tensor]]
    kind: str
    details: dict[str, Any]

    @classmethod
    def of(cls, target: Target) -> Self:
        return cls(
            points=target.measure.points,
            weights=target.measure.weights,
            source=target.source,
            units=(target.units.shift, target.units.scale) if target.units else None,
            parts=[(share, part.points, part.weights) for share, part in target.parts],
            kind=target.kind.name,
            details=target.kind.stored(),
        )

    def opened(self) -> Target:
        return Target(
            Measure(self.points, self.weights),
            self.source,
            Units(*self.units) if self.units else None,
            parts=tuple((share, Measure(points, weights)) for share, points, weights in self.parts),
            kind=Kind.restored(self.kind, self.details),
        )


class MeasuresFile(Stored):
    start: StoredStart
    target: StoredTarget | None


class StoredState(Stored):
    particles: Tensor
    memory: dict[str, Any]
    step: int
    time: float
    tau: float
    energy: float
    first_energy: float
    iterations: int
    seconds: float
    gain: tuple[float, float]
    converged: bool


class StateFile(Stored):
    """`metrics` are columns. Each of `snapshots` is a step and its time."""

    state: StoredState
    metrics: dict[str, list[int | float]]
    snapshots: list[tuple[int, float]]


class SnapshotFile(Stored):
    particles: Tensor


class NetworkFile(Stored):
    layout: dict[str, Any]
    tensors: dict[str, Tensor]
