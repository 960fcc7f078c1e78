"""A target measure, and the kind of data that its points stand for."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from rieszflow.base.clouds import Measure
from rieszflow.base.files.csv_files import write_csv
from rieszflow.base.imports import import_application
from rieszflow.base.settings import Settings, notices
from rieszflow.base.units import AnyUnits
from rieszflow.figures.film import Film

_KINDS: dict[str, Callable[..., "Kind"]] = {}


class Kind:
    """What a target's points stand for. This base is plain points in ℝᵈ.

    A new kind is a subclass with a new `name`, given to `Target(..., kind=...)`. It is made
    again from a stored run by calling it with `stored()` as keyword arguments.

    >>> class Angles(Kind):
    ...     name = "angles"
    ...
    ...     def metrics(self, particles, target):
    ...         return {"mean_cosine": particles.cos().mean().item()}
    >>> type(Kind.restored("angles", Angles().stored())).__name__
    'Angles'
    """

    name: ClassVar[str] = "points"
    # `minimize` stops once an iteration lowers D² by less than this fraction.
    least_gain: ClassVar[float] = 1e-4

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _KINDS[cls.name] = cls

    @staticmethod
    def restored(name: str, stored: dict[str, Any]) -> "Kind":
        """A built-in kind, or one that is defined already: no outside code is imported."""
        import_application(name)
        if name != Kind.name and name not in _KINDS:
            notices.warning(f"The kind of data {name!r} is not imported, so it is shown as points.")
        return _KINDS[name](**stored) if name in _KINDS else Kind()

    def stored(self) -> dict[str, Any]:
        """Tensors and plain types. The keys are part of the checkpoint's format."""
        return {}

    def column_names(self) -> list[str] | None:
        """The names by which another table's columns are matched to the coordinates."""
        return None

    def names(self, dim: int) -> list[str]:
        return self.column_names() or [f"x{k}" for k in range(dim)]

    def box(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The lowest and highest corner of the region that such points live in."""
        return points.amin(0), points.amax(0)

    def confines(self) -> bool:
        """Whether only points within `box` are possible values."""
        return False

    def is_conditional(self) -> bool:
        """Whether something is observed beside each point."""
        return False

    def categories(self) -> list[Tensor]:
        """Each point's level in each category whose proportions a selection keeps."""
        return []

    def neutral_point(self, dim: int) -> Tensor | None:
        """Where a single atom starts by default, if not at the target's mean."""
        return None

    def settled(self, particles: Tensor) -> Tensor:
        """The result of `minimize`, with impossible points moved to possible places."""
        return particles

    def metrics(self, particles: Tensor, target: Measure) -> dict[str, float]:
        """Further columns of metrics.csv."""
        return {}

    def remark(self, summary: Mapping[str, Any]) -> str:
        """What a run's closing lines add about those metrics."""
        return ""

    def doubts(self, particles: Tensor, target: "Target") -> list[str]:
        """What is wrong with a result, in sentences for the user."""
        return []

    def film(
        self, times: Tensor, trajectory: Tensor, target: "Target | None", support: np.ndarray | None
    ) -> Film:
        """What the figures show of snapshots of shape (K, N, d) in the user's units."""
        measure, units = (target.measure, target.units) if target else (None, None)
        return replace(Film.of_points(times, trajectory, measure, units), support=support)

    def sample_figure(self, samples: Tensor, nearest: Tensor) -> Any:
        """A figure of new samples beside the nearest of the target's points, or None."""

    def write_points(self, path: Path, chunks: Iterable[Tensor], dim: int) -> None:
        """Points in the user's units, as a CSV file."""
        write_csv(path, self.names(dim), (row for chunk in chunks for row in chunk.tolist()))

    def write_results(self, folder: Path, particles: Tensor, target: "Target", hurry: bool) -> None:
        """Further files, from the particles in the flow's units. With `hurry`, skip slow ones."""

    def write_rows(self, folder: Path, rows: Tensor) -> None:
        """Further files, from the positions of the target's points that were selected."""


@dataclass(frozen=True, eq=False)
class Target:
    """ν = Σⱼ wⱼ δ(yⱼ), in float64 and in the units that the flow runs in.

    Args:
        measure: The points and their weights.
        source: A name for the report.
        units: How the user's values follow from the points, if they are not the same.
        parts: For a mixture, each measure that was mixed, after its weight.
        kind: How results are given back, drawn and stored; by default as plain points.

    >>> import torch
    >>> Target(Measure.uniform(torch.eye(3).double()), "corners").dim
    3
    """

    measure: Measure
    source: str
    units: AnyUnits | None = None
    parts: tuple[tuple[float, Measure], ...] = field(default=(), kw_only=True)
    kind: Kind = field(default_factory=Kind, kw_only=True)

    @property
    def dim(self) -> int:
        return self.measure.points.shape[1]

    def box(self) -> tuple[Tensor, Tensor]:
        """The lowest and highest corner of the region that the target lives in."""
        return self.kind.box(self.measure.points)


class TargetSource(Settings):
    """A choice in the `target` group: settings from which `load` makes the measure ν.

    Its annotated fields are its arguments, and `default_particles` is N where none is given.

    >>> import torch
    >>> class Segment(TargetSource):
    ...     length: float = 1.0
    ...
    ...     def load(self, n_particles):
    ...         points = torch.linspace(0, self.length, 2 * n_particles).double()[:, None]
    ...         return Target(Measure.uniform(points), "segment")
    >>> Segment(length=3).load(10).box()[1].item()
    3.0
    """

    default_particles: ClassVar[int] = 2000

    @abstractmethod
    def load(self, n_particles: int) -> Target:
        """The target. One that is sampled takes enough points for this many particles."""

    def load_rows(self, n_particles: int) -> Target:
        """The target for a scheme that picks its rows, which may keep more of each."""
        return self.load(n_particles)


def in_raw_units(source: TargetSource) -> TargetSource:
    has_units = "standardize" in type(source).model_fields
    return source.model_copy(update={"standardize": False}) if has_units else source
