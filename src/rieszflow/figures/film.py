"""A flow's snapshots reduced to what can be shown: a bounded number of points, or images."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.streams import stream
from rieszflow.base.units import AnyUnits, from_user, to_user
from rieszflow.figures.histograms import Histogram
from rieszflow.figures.space import Backdrop, view_axes

Clock = Literal["time", "step"]
_MOST_POINTS = 60_000
MOST_SHOWN = 100  # Columns of a table, or images of a set.
_WALLS_IN_VIEW = 2  # Times the points' extent. Walls that are further off would shrink them.
FAR = 1e30  # Where a wall is drawn that is not there.


@dataclass(frozen=True, eq=False)
class Film:
    """`frames` has shape (K, n, 2) in a plane, (K, n, 1) on a line, and (K, n, h, w) for images.

    The n are in random order, so that the first few are a fair sample. `support` holds for each
    frame the lines of the exact support, separated by NaN. `walls` are a domain's points, segments
    or triangles. In space, all have three coordinates, of which the last points at the viewer.
    """

    kind: Literal["plane", "line", "images", "space"]
    times: np.ndarray
    frames: np.ndarray
    target: np.ndarray | None
    support: np.ndarray | None = None
    labels: tuple[str, str] = ("", "")
    to_scale: bool = True
    inverted: bool = False
    dot_radius: float | None = None  # For a picture, whose tones depend on it.
    histograms: Sequence[Histogram] = ()  # For a table.
    table: tuple[np.ndarray, np.ndarray] | None = None  # Those columns of `frames` and `target`.
    clock: Clock = "time"
    walls: np.ndarray | None = None
    exact: np.ndarray | None = None  # On a line, the exact flow's quantiles at each frame.
    line_width: float | None = None  # For a curve, whose frames are then its vertices in order.
    key_times: Sequence[float] = ()  # That the user wants to see.

    @classmethod
    def of_points(
        cls, times: Tensor, trajectory: Tensor, target: Measure | None, units: AnyUnits | None
    ) -> "Film":
        """From snapshots of shape (K, N, d) in the user's units, and a target in the flow's."""
        (moving, fixed), dim, labels = _thinned(trajectory, target), trajectory.shape[2], ("", "")
        fixed, table = None if fixed is None else to_user(fixed, units), None
        if dim > 2 and fixed is not None:
            table = moving[..., :MOST_SHOWN].numpy(), fixed[:, :MOST_SHOWN].numpy()
            moving, fixed = _principal(from_user(moving, units), from_user(fixed, units))
            labels = ("first principal component", "second principal component")
        elif dim > 2:
            moving, labels = _keeping_norms(moving), ("angle of (x₀, x₁), at the true radius", "")
        film = cls("line" if dim == 1 else "plane", times.numpy(), moving.numpy(), None)
        goal = None if fixed is None else fixed.numpy()
        return replace(film, target=goal, labels=labels, table=table)

    @classmethod
    def within(
        cls, times: Tensor, trajectory: Tensor, target: Measure | None, walls: Tensor
    ) -> "Film":
        """In a domain of two or three coordinates, and all in the same units."""
        (moving, fixed), pieces = _thinned(trajectory, target), walls.numpy()
        frames, goal = moving.numpy(), None if fixed is None else fixed.numpy()
        if frames.shape[2] == 2:
            return cls("plane", times.numpy(), frames, goal, labels=("x₀", "x₁"), walls=pieces)
        turn = view_axes(pieces.reshape(-1, 3), frames[-1]).T
        goal = None if goal is None else goal @ turn
        return cls("space", times.numpy(), frames @ turn, goal, walls=pieces @ turn)

    @cached_property
    def backdrop(self) -> Backdrop | None:
        """Of a surface in space."""
        if self.walls is None or self.walls.shape[1:] != (3, 3):
            return None
        return Backdrop.of(self.walls, self.limits())

    def limits(self) -> np.ndarray:
        """The lowest and highest corner of a view that holds all but stray points."""
        count, size = self.frames.shape[:2]
        clouds = [*self.frames[:: max(1, count // 8), :: 1 + size // 5000]]
        clouds += [self.frames[-1]] + ([] if self.target is None else [self.target])
        corners = np.concatenate([np.quantile(cloud, [0.001, 0.999], 0) for cloud in clouds])
        if self.support is not None and self.support.shape[2] == corners.shape[1]:
            corners = np.concatenate([corners, self.support[-1]])
        low, high = np.nanmin(corners, 0), np.nanmax(corners, 0)
        if self.walls is not None:
            walls = self.walls.reshape(-1, len(low))
            reach = np.inf if self.kind == "space" else _WALLS_IN_VIEW * (high - low)
            walls = np.where((low - reach <= walls) & (walls <= high + reach), walls, low)
            low, high = np.minimum(low, walls.min(0)), np.maximum(high, walls.max(0))
        size = high - low
        size = np.maximum(size, size.max() / 2) if self.to_scale else size
        size = np.where(size > 1e-13 * np.abs(high), size, np.maximum(1, np.abs(high)))
        return np.stack([(low + high) / 2 - 0.55 * size, (low + high) / 2 + 0.55 * size])

    def radius_among(self, count: int) -> float | None:
        """The radius at which `count` dots carry a picture's ink; None for other films."""
        return self.dot_radius and self.dot_radius * math.sqrt(self.frames.shape[1] / count)

    def key_frames(self, count: int) -> list[int]:
        """The first and last frame, and between them frames at equal parts of the way moved.

        Those at the `key_times` come before all others.
        """
        if wanted := [k for k, time in enumerate(self.times) if time in self.key_times]:
            with_ends = sorted({0, *wanted, len(self.times) - 1})
            places = np.linspace(0, len(wanted) - 1, count).round().astype(int)
            return with_ends if len(with_ends) <= count else sorted({wanted[k] for k in places})
        few = self.frames[:, :500].reshape(len(self.frames), -1)
        moves = np.linalg.norm(np.diff(few, axis=0), axis=1) ** 0.5
        way = np.concatenate([[0], moves.cumsum()])
        chosen = {int(np.abs(way - goal).argmin()) for goal in np.linspace(0, way[-1], count)[:-1]}
        return sorted(chosen | {len(way) - 1})


def mosaic(images: np.ndarray, columns: int | None = None) -> np.ndarray:
    """Images of shape (n, h, w) or (n, h, w, 3) side by side, by default in a square grid."""
    count, height, width, *colours = images.shape
    columns = columns or math.ceil(count**0.5)
    padded = np.concatenate([images, np.zeros((-count % columns, *images.shape[1:]))])
    grid = padded.reshape(-1, columns, height, width, *colours).swapaxes(1, 2)
    return grid.reshape(-1, columns * width, *colours)


def _thinned(trajectory: Tensor, target: Measure | None) -> tuple[Tensor, Tensor | None]:
    most = min(_MOST_POINTS, 2**22 // trajectory.shape[2])
    moving = trajectory[:, _shuffled(trajectory.shape[1])[:most]]
    if target is None:
        return moving, None
    count = max(200, min(most, len(target.points)))
    return moving, target.points[draw_evenly(target.weights, count)[_shuffled(count)]]


def _shuffled(count: int) -> Tensor:
    return torch.randperm(count, generator=stream("film"))


def _principal(moving: Tensor, fixed: Tensor) -> tuple[Tensor, Tensor]:
    centre = fixed.mean(0)
    axes = torch.linalg.svd(fixed[:2000] - centre, full_matrices=False).Vh[:2].T
    return (moving - centre) @ axes, (fixed - centre) @ axes


def _keeping_norms(moving: Tensor) -> Tensor:
    """A plain projection would shrink a sphere in high dimension to a dot."""
    centre = moving[0].mean(0)
    directions = torch.nn.functional.normalize(moving[..., :2] - centre[:2], 2, -1, 1e-300)
    return centre[:2] + (moving - centre).norm(dim=-1, keepdim=True) * directions
