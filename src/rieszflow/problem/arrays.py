"""Targets and starts from an array."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from torch import Tensor

from rieszflow.base.arrays import as_weights, ordered_points
from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.errors import listed
from rieszflow.base.kolmogorov import kolmogorov_distances
from rieszflow.base.units import to_user
from rieszflow.figures.film import MOST_SHOWN, Film
from rieszflow.figures.histograms import Histogram
from rieszflow.problem.starts import Start, StartSource
from rieszflow.problem.target import Kind, Target, TargetSource

Data = Annotated[Any, Field(exclude=True)]  # Kept out of config.yaml, and so out of W&B.

_OUTSIDE = 0.02  # Of a column's range: further out, a value is no longer a rounding of a real one.
_KOLMOGOROV_BOUND = 1.4  # Over √N. Random rows stay below this distance from a column's law.
_HARMLESS_DISTANCE = 0.15  # A smaller one is not worth a warning.
_NEAR_A_TIE = 0.1  # Of a column's deviation. Free points lie near its tied values, not on them.
_ON_A_TIE = 1e-6  # Likewise.
_MOSTLY = 0.6  # The share of a column's rows from which their one value must be kept.
_JUDGED_ROWS = 20_000
_JUDGED_NUMBERS = 2**20  # A wide table is judged by fewer rows, but no fewer than it has.
_LOST = (
    "Most rows share one value, such as 0, in {}, but most of the result's do not. For real rows, "
    "use scheme=select."
)


class ArrayKind(Kind):
    """Rows whose columns are each shown, judged, and kept within their range."""

    name = "array"

    def confines(self) -> bool:
        return True

    def doubts(self, particles: Tensor, target: Target) -> list[str]:
        points, particles = (to_user(x, target.units) for x in (target.measure.points, particles))
        (low, high), names = points.aminmax(dim=0), self.names(points.shape[1])
        margin = _OUTSIDE * (high - low)
        outside = ((particles < low - margin) | (particles > high + margin)).any(0) & (high > low)
        count = min(_JUDGED_ROWS, max(len(points), _JUDGED_NUMBERS // points.shape[1]))
        data = points[draw_evenly(target.measure.weights, count)]
        bound = max(_HARMLESS_DISTANCE, _KOLMOGOROV_BOUND / len(particles) ** 0.5)
        unlike = kolmogorov_distances(data, particles, _NEAR_A_TIE) > bound
        usual, slack = data.median(0).values, _ON_A_TIE * data.std(0)
        theirs, ours = (((x - usual).abs() <= slack).double().mean(0) for x in (data, particles))
        is_lost = (theirs > _MOSTLY) & (ours < theirs / 2) & (high > low)
        return [
            complaint.format(listed(names[k] for k in wrong.nonzero().flatten().tolist()))
            for wrong, complaint in (
                (outside, "The result has values outside the data's range in {}."),
                (unlike, "The result is not spread like the data in {}."),
                (is_lost, _LOST),
            )
            if wrong.any()
        ]

    def histogram(self, place: int, values: Any) -> Histogram:
        """From a column's name, its data, their weights, and the result."""
        return Histogram.of(*values)

    def film(
        self, times: Tensor, trajectory: Tensor, target: Target | None, support: np.ndarray | None
    ) -> Film:
        assert target is not None
        data, weights = to_user(target.measure.points, target.units), target.measure.weights.numpy()
        histograms = [
            self.histogram(k, (name, data[:, k].numpy(), weights, trajectory[-1, :, k].numpy()))
            for k, name in enumerate(self.names(data.shape[1])[:MOST_SHOWN])
        ]
        return replace(super().film(times, trajectory, target, support), histograms=histograms)


class ArrayTarget(TargetSource):
    points: Data
    weights: Data = None
    default_particles = 200

    def load(self, n_particles: int) -> Target:
        points = ordered_points(self.points, "target")
        measure = Measure(points, as_weights(self.weights, points, "weights"))
        return Target(measure, "array", kind=ArrayKind())


class SampleStart(StartSource):
    """By default one particle for each row. A frame's columns are matched to the target's."""

    points: Data

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        points = ordered_points(self.points, "init", target.kind.column_names() if target else None)
        start = Start.at(Measure.uniform(points), target, dim)
        return replace(start, default_particles=len(points))
