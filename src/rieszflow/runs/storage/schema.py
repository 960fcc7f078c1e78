"""What each file of a checkpoint holds, in the newest format. docs/outputs.md describes it.

These classes are the format, with the dataclasses in them and each built-in scheme's `State`.
A test holds all their fields, because a change needs a new version in `migrations.py`.
"""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict
from torch import Tensor

from rieszflow.base.clouds import Measure
from rieszflow.base.units import Degrees, Units
from rieszflow.problem.domains.region import Region
from rieszflow.problem.starts import Noise, Start
from rieszflow.problem.target import Kind, Target
from rieszflow.solvers.flow.path_error import Tracers
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Pace


class Stored(BaseModel):
    """It is stored as a dictionary of tensors and plain types."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, revalidate_instances="always"
    )


class SetupFile(Stored):
    """The settings of a run, and the defaults that it derived from its data.

    Each file of the checkpoint is marked with the `identity`, which is empty before version 9.
    """

    config: dict[str, Any]
    choices: dict[str, str]
    run_id: str
    identity: str
    purpose: str
    scales: Scales
    pace: Pace
    backend: str
    device: str
    keep_networks: bool


_TONES = 255


class StoredStart(Stored):
    """`region` is a domain's name and its arguments. A user's own is found through the config."""

    atoms: Tensor
    weights: Tensor
    noise: Noise
    widths: Tensor | None
    default_particles: int | None
    region: tuple[str, dict[str, Any]] | None
    folds: bool

    @classmethod
    def of(cls, start: Start) -> Self:
        region = (start.region.name, start.region.stored()) if start.region else None
        return cls(**{name: getattr(start, name) for name in cls.model_fields} | {"region": region})

    def opened(self) -> Start:
        name, arguments = self.region or ("own", {})
        region = None if name == "own" else Region.restored(name, arguments)
        return Start(**dict(self) | {"region": region})


class StoredTarget(Stored):
    """Each of `parts` is a share, points and weights.

    `units` has a shift and a scale, or says how degrees map to a sphere. Points of type uint8 are
    in 255ths.
    """

    points: Tensor
    weights: Tensor
    source: str
    units: dict[str, Any] | None
    parts: list[tuple[float, Tensor, Tensor]]
    kind: str
    details: dict[str, Any]

    @classmethod
    def of(cls, target: Target) -> Self:
        points = target.measure.points
        tones = points.mul(_TONES).round_().byte()
        return cls(
            points=tones if tones.double().div_(_TONES).equal(points) else points,
            weights=target.measure.weights,
            source=target.source,
            units=vars(target.units) if target.units else None,
            parts=[(share, part.points, part.weights) for share, part in target.parts],
            kind=target.kind.name,
            details=target.kind.stored(),
        )

    def opened(self) -> Target:
        points = self.points if self.points.is_floating_point() else self.points.double() / _TONES
        units: Any = self.units and (Units if "scale" in self.units else Degrees)(**self.units)
        parts = tuple((share, Measure(own, weights)) for share, own, weights in self.parts)
        kind = Kind.restored(self.kind, self.details)
        return Target(Measure(points, self.weights), self.source, units, parts=parts, kind=kind)


class MeasuresFile(Stored):
    start: StoredStart
    target: StoredTarget | None


class StateFile(Stored):
    """`metrics` are columns. A snapshot is a step and its time. A stage has rows of its own."""

    state: FlowState
    metrics: dict[str, list[int | float]]
    snapshots: list[tuple[int, float]]
    stages: dict[str, list[dict[str, int | float]]]
    tracers: Tracers | None


class SnapshotFile(Stored):
    particles: Tensor


class NetworkFile(Stored):
    layout: dict[str, Any]
    tensors: dict[str, Tensor]
