"""Spheres, and the globe."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from rieszflow.core.clouds import Measure
from rieszflow.core.errors import InputError, SettingError
from rieszflow.core.latents import Latents
from rieszflow.core.settings import Count, Positive, notices
from rieszflow.core.streams import stream
from rieszflow.core.units import Degrees, from_user
from rieszflow.data.region import Region
from rieszflow.data.target import Target
from rieszflow.domains.base import DomainSource
from rieszflow.shapes.point_files import write_placed_points
from rieszflow.tables.kind import TableKind

_WORDS = {"latitude": {"lat", "latitude"}, "longitude": {"lon", "long", "lng", "longitude"}}
_FAR_OFF = 3  # Radii.
_PARALLELS = 32  # Of the drawing.


class Sphere(DomainSource):
    """{x : ‖x‖ = `radius`}. A table of latitudes and longitudes is read onto it, in degrees.

    Args:
        dim: Of the space around it. By default the target's or the start's, or else 3.
        radius: Distances are straight lines in these units.
        latitude: That column's name, if it is not one such as "lat" or "latitude".
        longitude: Likewise.

    >>> import rieszflow as rf
    >>> x = rf.flow(None, "minimize", 4, domain=Sphere()).particles
    >>> {round(edge, 3) for edge in torch.pdist(x).tolist()}  # A regular tetrahedron.
    {1.633}
    """

    dim: Annotated[Count, Field(ge=2)] | None = None
    radius: Positive = 1.0
    latitude: str | None = None
    longitude: str | None = None

    def default_dim(self) -> int | None:
        return self.dim or 3

    def adapted_target(self, target: Target) -> Target:
        names = target.kind.column_names() or []
        places = {key: _column(key, getattr(self, key), names) for key in _WORDS}
        if not isinstance(target.kind, TableKind):
            return target
        if None in places.values():  # Then names that run words together, such as INTPTLAT.
            loose = {key: _column(key, getattr(self, key), names, is_loose=True) for key in _WORDS}
            places = places if None in loose.values() else loose
        if set(places.values()) == {None}:
            sizes = target.measure.points.norm(dim=1)
            if len(names) != 2 or self.dim or sizes.median() < _FAR_OFF * self.radius:
                return target
            raise InputError(
                f"The columns {names} lie far off a circle. For places in degrees, set "
                "domain.latitude and domain.longitude. For the circle, set domain.dim=2."
            )
        north, east = places["latitude"], places["longitude"]
        if north is None or east is None or north == east:
            key = "domain.latitude" if north is None else "domain.longitude"
            raise SettingError(key, f" is required: name one of the columns {names}.")
        points, kept = target.measure.points, sorted([north, east])
        for k, limit in ((north, 90), (east, 360)):
            if (worst := points[points[:, k].abs().argmax(), k]).abs() > limit:
                raise InputError(f"{names[k]!r} holds {worst:g}: give degrees, within ±{limit}.")
        if others := [repr(name) for k, name in enumerate(names) if k not in kept]:
            notices.warning(f"Only the places go onto the sphere, not {', '.join(others)}.")
        units = Degrees(self.radius, north < east, bool(points[:, east].max() > 180))
        rows = None if target.kind.rows is None else target.kind.rows[:, kept]
        kind = replace(target.kind, columns=[names[k] for k in kept], rows=rows, description=None)
        measure = Measure(units.from_user(points[:, kept]), target.measure.weights)
        return Target(measure, target.source, units, kind=kind)

    def region_for(self, target: Target | None, dim: int, count: int, r: float) -> Region:
        if dim < 2 or self.dim not in (None, dim):
            raise InputError(
                f"The sphere needs {self.dim or 'at least 2'} dimensions, but the flow has {dim}: "
                "change domain.dim, the target or the start."
            )
        return SphereRegion(self.radius)


def _column(key: str, chosen: str | None, names: list[str], is_loose: bool = False) -> int | None:
    if chosen is not None:
        if chosen not in names:
            raise SettingError(f"domain.{key}", f"={chosen!r} is not among the columns {names}.")
        return names.index(chosen)
    words = (re.findall("[a-z]+", re.sub("([a-z])([A-Z])", r"\1 \2", n).lower()) for n in names)
    found = [k for k, own in enumerate(words) if _WORDS[key] & set(own)]
    if is_loose and not found:
        ends = re.compile("^(?:{0})|(?:{0})\\d*$".format("|".join(_WORDS[key])), re.IGNORECASE)
        found = [k for k, name in enumerate(names) if ends.search(name)]
        return found[0] if len(found) == 1 else None
    if len(found) > 1:
        raise InputError(f"domain.{key} is required: choose among {[names[k] for k in found]}.")
    return found[0] if found else None


@dataclass(frozen=True)
class SphereRegion(Region):
    radius: float
    name = "sphere"

    def project(self, x: Tensor) -> Tensor:
        """The centre goes to the north pole, on the last axis."""
        lengths = x.norm(dim=1, keepdim=True)
        pole = (torch.arange(x.shape[1], device=x.device) == x.shape[1] - 1).to(x.dtype)
        return self.radius * torch.where(lengths > 0, x / lengths.where(lengths > 0, 1), pole)

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        normal = (x / self.radius).to(gradient.dtype)
        return gradient - normal * (gradient * normal).sum(1, keepdim=True)

    def latents(self, x: Tensor, z: Tensor) -> Tensor:
        return self.tangent(x, z)

    def even_points(self, count: int, dim: int) -> Tensor:
        return self.project(Latents(count, dim, stream("sphere")).draw().double())

    def write_results(self, folder: Path, particles: Tensor, target: Target | None) -> None:
        points = from_user(particles, target.units if target else None)
        write_placed_points(folder, target, points, points / self.radius, None)

    def pieces(self, dim: int) -> Tensor:
        turn = torch.linspace(0, 2 * math.pi, 2 * _PARALLELS + 1, dtype=torch.float64)
        circle = self.radius * torch.stack([turn.cos(), turn.sin()], 1)
        if dim != 3:
            return torch.stack([circle[:-1], circle[1:]], 1)
        down = turn[: _PARALLELS + 1, None, None]
        heights = self.radius * down.cos().expand(-1, len(turn), 1)
        grid = torch.cat([down.sin() * circle, heights], 2)
        a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]
        lower, upper = torch.stack([a, c, d], 2), torch.stack([a, d, b], 2)
        return torch.cat([lower[:-1], upper[1:]]).flatten(0, 1)  # The others have no area.
