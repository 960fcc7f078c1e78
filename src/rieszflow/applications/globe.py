"""The sphere as users ask for it, onto which a table of latitudes and longitudes is read."""

import re
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from rieszflow.applications.tables.kind import TableKind
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.settings import Count, Positive, notices
from rieszflow.base.units import Degrees
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.region import Region
from rieszflow.problem.domains.sphere import SphereRegion
from rieszflow.problem.target import Target

_WORDS = {"latitude": {"lat", "latitude"}, "longitude": {"lon", "long", "lng", "longitude"}}
_FAR_OFF = 3  # Radii.


class Sphere(DomainSource):
    """{x : ‖x‖ = `radius`}. A table of latitudes and longitudes is read onto it, in degrees.

    Args:
        dim: Of the space around it. By default the target's or the start's, or else 3.
        radius: Distances are straight lines in these units.
        latitude: That column's name, if it is not one such as "lat" or "latitude".
        longitude: Likewise.

    >>> import rieszflow as rf, torch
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
