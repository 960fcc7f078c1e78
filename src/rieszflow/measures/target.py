"""A target measure, with what is needed to give results back in the user's terms."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from rieszflow.core.clouds import Measure
from rieszflow.core.settings import Settings
from rieszflow.core.units import AnyUnits
from rieszflow.measures.kinds import SHORTHANDS, Kind, kind_from_shorthands


@dataclass(frozen=True, eq=False, init=False)
class Target:
    """ν = Σⱼ wⱼ δ(yⱼ), in float64 and in the units that the flow runs in.

    Args:
        measure: The points and their weights.
        source: A name for the report.
        units: How the user's values follow from the points, if they are not the same.
        columns: Short for the kind of a table with these column names.
        row_numbers: For a table whose nearest rows are wanted, each row's number.
        rows: Those rows' own values.
        canvas: Short for the kind of a picture in a frame of this width and height.
        inverted: Whether that picture's ink is white.
        image_shape: Short for the kind of a set of images with this shape.
        parts: For a mixture, each measure that was mixed, after its weight.
        kind: How results are given back, drawn and stored; by default as plain points.

    >>> import torch
    >>> Target(Measure.uniform(torch.eye(3).double()), "corners").dim
    3
    """

    measure: Measure
    source: str
    units: AnyUnits | None
    parts: tuple[tuple[float, Measure], ...]
    kind: Kind

    def __init__(
        self,
        measure: Measure,
        source: str,
        units: AnyUnits | None = None,
        columns: list[str] | None = None,
        row_numbers: Tensor | None = None,
        rows: Tensor | None = None,
        canvas: tuple[float, float] | None = None,
        inverted: bool = False,
        image_shape: tuple[int, int] | None = None,
        parts: tuple[tuple[float, Measure], ...] = (),
        *,
        kind: Kind | None = None,
    ) -> None:
        short = kind_from_shorthands(columns, row_numbers, rows, canvas, inverted, image_shape)
        kind = short or kind or Kind()
        vars(self).update(measure=measure, source=source, units=units, parts=parts, kind=kind)

    def __getattr__(self, name: str) -> Any:
        if name not in SHORTHANDS:
            raise AttributeError(f"'Target' object has no attribute {name!r}")
        return getattr(self.kind, name, SHORTHANDS[name])

    @property
    def dim(self) -> int:
        return self.measure.points.shape[1]

    @property
    def _user_dim(self) -> int:
        return self.units.user_dim if self.units else self.dim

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

    def _in_raw_units(self) -> "TargetSource":
        has_units = "standardize" in type(self).model_fields
        return self.model_copy(update={"standardize": False}) if has_units else self
