"""Plain points, and what any other kind of data may do differently."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from torch import Tensor

from rieszflow.core.clouds import Measure
from rieszflow.core.csv_files import write_csv
from rieszflow.core.settings import notices
from rieszflow.figures.film import Film

if TYPE_CHECKING:
    from rieszflow.measures.conditions import Conditions
    from rieszflow.measures.halves import SeenHalf
    from rieszflow.measures.target import Target

_KINDS: dict[str, type["Kind"]] = {}


class Kind:
    """What a target's points stand for. This base is plain points in ℝᵈ.

    A new kind is a subclass with a `name` of its own, given to `Target(..., kind=...)`. It is made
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
    # The share of D² below which an iteration's gain no longer shows in a result.
    least_gain: ClassVar[float] = 1e-4

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _KINDS[cls.name] = cls

    @staticmethod
    def restored(name: str, stored: dict[str, Any]) -> "Kind":
        """Among the kinds that are defined already: opening a run imports nothing."""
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

    def categories(self) -> list[Tensor]:
        """Each point's level in each category whose shares a selection keeps."""
        return []

    def _conditions(self, points: Tensor) -> "Conditions | SeenHalf | None":
        """What is observed beside each point, if the flow is conditional."""
        return None

    def _rounding(self, target: "Target") -> Callable[[Tensor], Tensor]:
        """Takes new samples, in the user's units, to values that such data can have."""
        return lambda values: values

    def neutral_point(self, dim: int) -> Tensor | None:
        """Where a single atom starts by default, if not at the target's mean."""
        return None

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
        return Film.of_points(times, trajectory, measure, units, support)

    def write_points(self, path: Path, chunks: Iterable[Tensor], dim: int) -> None:
        """Points in the user's units, as a CSV file."""
        write_csv(path, self.names(dim), (row for chunk in chunks for row in chunk.tolist()))

    def write_results(self, folder: Path, particles: Tensor, target: "Target", hurry: bool) -> None:
        """Further files, from the particles in the flow's units. A stopped run must `hurry`."""

    def write_rows(self, folder: Path, rows: Tensor) -> None:
        """Further files, from the positions of the target's points that were selected."""
