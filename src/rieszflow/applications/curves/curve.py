"""One closed curve that moves, on which the particles are equally spaced beads."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from rieszflow.applications.curves.tours import short_tour
from rieszflow.applications.drawings.kind import PictureKind
from rieszflow.applications.drawings.pen_widths import line_width
from rieszflow.applications.drawings.sources import Drawing, Picture, Smiley
from rieszflow.applications.image_sets.kind import ImageKind
from rieszflow.base.cells import cell_means
from rieszflow.base.clouds import Cloud, Field, Measure
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.settings import Positive
from rieszflow.figures.film import Film
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.region import Region
from rieszflow.problem.target import Target, TargetSource

_BEADS_PER_STOP = 2.5  # Particles for each city of the first tour.
_LEAST_BEADS_PER_STOP = 1.5  # Fewer cannot follow the tour's turns.
_PLAIN_BEADS = 2000  # The default N for a target that is no picture.
_SKETCH_BEADS = 10_000  # For a drawing, and for a flow, which takes far more steps than `minimize`.
_PORTRAIT_BEADS = 250_000  # A face needs so many.
_BEADS_PER_SQUARED_LENGTH = 3
_LEAST_BEADS = 10
_LEAST_STOPS = 4
_SLACK = 0.9  # The springs' rest length over the bound. The flow stretches them by a few percent.
_STIFFNESS = 15.0  # Over the repulsion's pull on a link, (gap/link)⁴/N for free points `gap` apart.
_BENDING = 0.03  # β in `penalty`.
_DENSITY_NEIGHBOURS = 12  # Of the nearest-neighbour estimate of the target's density.
_DENSITY_RANGE = 0.02  # The share of the highest densities that is clipped.
_FRAME = 0.04  # Of the line's extent: the room around it.
_SHORTENINGS = 24  # Of the bisection for the smoothing that meets the bound.


class Curve(DomainSource):
    """The arc length measure of one closed curve that moves: a drawing in a single line.

    The particles are its vertices, in order. Springs keep them equally spaced.

    Args:
        length: The most that it may be long; a picture's longer side is 2. By default as long as
            the particles can follow.

    >>> import rieszflow as rf
    >>> ring = rf.measures.Outline(n_points=200)
    >>> result = rf.flow(ring, "minimize", 50, domain=Curve(length=4))
    >>> max(result.metrics["length"]) <= 4
    True
    """

    length: Positive | None = None
    links_particles = True

    def default_particles(self, target: TargetSource | None, has_time: bool) -> int:
        if not isinstance(target, Drawing | Smiley):
            return _PLAIN_BEADS
        if self.length:  # In a picture's frame, that many follow a line of this length well.
            return max(_PLAIN_BEADS, round(_BEADS_PER_SQUARED_LENGTH * self.length**2))
        return _PORTRAIT_BEADS if isinstance(target, Picture) and not has_time else _SKETCH_BEADS

    def region_for(self, target: Target | None, dim: int, count: int, r: float) -> Region:
        if target is None or dim < 2:
            raise InputError("domain=curve draws a target of two or more dimensions: give one.")
        if isinstance(target.kind, ImageKind):
            raise InputError("domain=curve draws one picture, not a set: use target=image.")
        if count < _LEAST_BEADS:
            raise SettingError("n_particles", f"={count} is too few for a curve: give it more.")
        cities, stops = _cities(target.measure), count / _BEADS_PER_STOP
        tour = _tour(cities, stops)
        natural = _length(tour)
        if natural == 0:
            raise InputError("The target is one point, so domain=curve has nothing to draw.")
        length = self.length or natural / _SLACK
        # A tour's length goes as the square root of its stops.
        wanted = stops * (_SLACK * length / natural) ** 2
        if wanted > count / _LEAST_BEADS_PER_STOP and len(tour) > _LEAST_STOPS:
            raise SettingError(
                "domain.length",
                f"={length:g} is more than {count:,} particles can follow: lower it to "
                f"{natural / _SLACK:.3g}, or raise n_particles.",
            )
        tour = _tour(cities, wanted) if self.length else tour
        link, gap = _SLACK * length / count, natural / count * _BEADS_PER_STOP**0.5
        stiffness = _STIFFNESS * r * gap ** (r - 1) * min(count, (gap / link) ** 4) / (count * link)
        return CurveRegion(length, stiffness, tour)


def _cities(target: Measure) -> Measure:
    """A tour's density is the square root of its stops', so they must have the square of ν's."""
    from scipy.spatial import KDTree

    points = target.points.numpy()
    gaps, near = KDTree(points).query(points, 1 + np.arange(min(len(points), _DENSITY_NEIGHBOURS)))
    areas = np.square(gaps).mean(1)[near].mean(1) + np.finfo(np.float32).tiny
    density = target.weights.numpy()[near].mean(1) / areas
    density = density.clip(0, np.quantile(density, 1 - _DENSITY_RANGE))
    weights = target.weights * torch.from_numpy(density)
    return Measure(target.points, weights / weights.sum()) if weights.sum() > 0 else target


def _tour(cities: Measure, stops: float) -> Tensor:
    points = cell_means(cities, max(_LEAST_STOPS, round(stops))).points
    return points[short_tour(points.numpy())] if len(points) > 1 else points


def _length(x: Tensor) -> float:
    return float((x.roll(-1, 0) - x).norm(dim=1).sum())


@dataclass(frozen=True, eq=False)
class CurveRegion(Region):
    """Closed polygons no longer than `length`. A new one starts along `tour`."""

    length: float
    stiffness: float
    tour: Tensor | None = field(default=None, repr=False)
    name = "curve"
    links_particles = True

    def project(self, x: Tensor) -> Tensor:
        """Not the nearest polygon, but x smoothed just enough. The springs make it rare."""
        if not self.length < _length(x) < math.inf:
            return x
        spectrum = torch.fft.rfft(x, dim=0)
        waves = torch.arange(len(spectrum), dtype=x.dtype, device=x.device)[:, None].square()
        enough, too_little = math.log(1e3), math.log(1e-6 / len(x) ** 2)

        def smoothed(log_time: float) -> Tensor:
            return torch.fft.irfft(spectrum * (-math.exp(log_time) * waves).exp(), len(x), 0)

        for _ in range(_SHORTENINGS):
            middle = (enough + too_little) / 2
            is_short = _length(smoothed(middle)) <= self.length
            enough, too_little = (middle, too_little) if is_short else (enough, middle)
        return smoothed(enough).contiguous()

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        return gradient

    def default_start(self, target: Measure, count: int) -> Tensor:
        assert self.tour is not None
        closed = torch.cat([self.tour, self.tour[:1]])
        way = np.concatenate([[0], closed.diff(dim=0).norm(dim=1).cumsum(0).numpy()])
        places = np.linspace(0, way[-1], count, endpoint=False)
        return torch.from_numpy(np.stack([np.interp(places, way, k.numpy()) for k in closed.T], 1))

    def penalty(self, cloud: Cloud) -> Field:
        """κ/2 · the mean of (‖link‖ − rest)² + β ‖the next link − link‖²."""
        x, rest = cloud.points.double(), _SLACK * self.length / len(cloud.points)
        links = x.roll(-1, 0) - x
        lengths, bends = links.norm(dim=1, keepdim=True), links - links.roll(1, 0)
        energies = (lengths - rest).square() + _BENDING * bends.square().sum(1, keepdim=True)
        tensions = links * (1 - rest / lengths.clamp_min(1e-300))
        pulls = tensions + _BENDING * (bends - bends.roll(-1, 0))
        gradient = (pulls.roll(1, 0) - pulls)[cloud.rows].to(cloud.points.dtype)
        return Field(energies[cloud.rows].sum() / (2 * len(x)), gradient).scaled(self.stiffness)

    def semi_implicit(self, gradient: Tensor, tau: float) -> Tensor:
        """(1 + τ H)⁻¹ · gradient, where H bounds the springs' Hessian."""
        spectrum = torch.fft.rfft(gradient, dim=0)
        turns = torch.arange(len(spectrum)).to(gradient)[:, None] / len(gradient)
        second = 4 * (math.pi * turns).sin().square()
        damping = 1 + tau * self.stiffness * (second + _BENDING * second.square())
        result: Tensor = torch.fft.irfft(spectrum / damping, len(gradient), 0)
        return result.contiguous()

    def metrics(self, particles: Tensor) -> dict[str, float]:
        return {"length": _length(particles)}

    def film(self, film: Film, trajectory: Tensor, target: Target | None) -> Film:
        if trajectory.shape[2] != 2:
            return film
        closed = torch.cat([trajectory, trajectory[:, :1]], 1).numpy()
        return replace(film, frames=closed, line_width=line_width(closed[-1]))

    def write_results(self, folder: Path, particles: Tensor, target: Target | None) -> None:
        if particles.shape[1] != 2:
            return
        x, kind = particles.numpy(), target and target.kind
        if not isinstance(kind, PictureKind):  # Then the line has a frame of its own.
            sides = np.ptp(x, axis=0)
            x, kind = x - x.min(0) - sides / 2, PictureKind(sides + _FRAME * (sides.max() or 1.0))
        kind.paper.write_line(
            folder / "particles.svg", x, kind.canvas, kind.inverted, line_width(x)
        )
