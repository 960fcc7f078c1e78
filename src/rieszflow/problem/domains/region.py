"""The set that a flow is confined to, as the schemes use it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, ClassVar, cast

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field, Measure
from rieszflow.base.imports import import_application
from rieszflow.base.periods import Periods, shortest
from rieszflow.base.units import from_user, to_user
from rieszflow.figures.film import Film
from rieszflow.problem.target import Target

_DIFFERENCE_STEP = 1e-6  # Relative to the points' extent: tiny, but far above float64's rounding.
_REGIONS: dict[str, Callable[..., "Region"]] = {}


class Region(ABC):
    """A closed set in the units that the flow runs in. A step ends by projecting onto it."""

    name: ClassVar[str]
    # Whether it constrains particles relative to each other, as a curve does with its vertices.
    links_particles: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _REGIONS[cls.name] = cls

    @staticmethod
    def restored(name: str, stored: dict[str, Any]) -> "Region":
        import_application(name)
        return _REGIONS[name](**stored)

    @abstractmethod
    def project(self, x: Tensor) -> Tensor:
        """The nearest points of the set."""

    @property
    def periods(self) -> Periods:
        return None

    def wrapped(self, x: Tensor) -> Tensor:
        """With periodic coordinates in their range. Within a step they may leave it."""
        return x

    def lifted(self, x: Tensor, near: Tensor) -> Tensor:
        """The periodic copies of x that are nearest to those points."""
        return near + shortest(x - near, self.periods) if self.periods else x

    def projected(self, x: Tensor) -> Tensor:
        """`project`, through which autograd passes the `tangent` part of a gradient."""
        return _Projection.apply(self, x)

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        """The part of the gradient along which a descent stays in the set."""
        here, sizes = self.project(x.double()), gradient.double().norm(dim=1, keepdim=True)
        extent = here.abs().max()
        step = _DIFFERENCE_STEP * extent.where(extent > 0, 1) / sizes.clamp_min(1e-150)
        return ((here - self.project(here - step * gradient)) / step).to(gradient.dtype)

    def latents(self, x: Tensor, z: Tensor) -> Tensor:
        """z without the directions that leave the set, in which an atom cannot spread."""
        return (self.tangent(x, z) - self.tangent(x, -z)) / 2

    def latent_map(self, x: Tensor) -> Callable[[Tensor | slice, Tensor], Tensor]:
        """`latents` at some rows of x, for the many updates of a step."""
        return lambda rows, z: self.latents(x[rows], z)

    def pressed_to_boundary(self, x: Tensor, gradient: Tensor) -> Tensor:
        """The tangent gradient, plus a force outwards on points that rest on the boundary.

        Without that force, a network's small errors would move such points off the boundary.
        """
        return gradient

    def fold(self, x: Tensor) -> Tensor:
        """Moves the points of a default start into the set."""
        return self.project(x)

    def origin(self, dim: int) -> Tensor:
        """Where a single atom starts by default, shape (1, d)."""
        return self.project(torch.zeros(1, dim, dtype=torch.float64))

    def even_points(self, count: int, dim: int) -> Tensor | None:
        """Points all over the set, from which a flow without a target takes its scales.

        None if the set is unbounded.
        """
        return None

    def default_start(self, target: Measure, count: int) -> Tensor | None:
        """Particles to start from, where the user names none."""
        return None

    def penalty(self, cloud: Cloud) -> Field | None:
        """This rank's part of what the set adds to the energy."""
        return None

    def semi_implicit(self, gradient: Tensor, tau: float) -> Tensor:
        """The gradient for an explicit step, in which a stiff `penalty` is taken implicitly."""
        return gradient

    def metrics(self, particles: Tensor) -> dict[str, float]:
        return {}

    def pieces(self, dim: int) -> Tensor | None:
        """What to draw: shape (T, k, m), for points, segments or triangles in m ≤ 3 coordinates."""
        return None

    @property
    def is_a_range(self) -> bool:
        """Whether it only bounds each coordinate, and has no shape to show."""
        return False

    def film(self, film: Film, trajectory: Tensor, target: Target | None) -> Film:
        """The kind's film with the set in it."""
        units = target.units if target else None
        dim = target.dim if target else trajectory.shape[2]
        if film.kind == "images" or (pieces := self.pieces(dim)) is None:
            return film
        if dim <= 2:
            return replace(film, walls=to_user(pieces, units).numpy())
        if film.histograms and self.is_a_range:  # A table is shown by its columns.
            return film
        shown = slice(pieces.shape[2])
        fixed = Measure(target.measure.points[:, shown], target.measure.weights) if target else None
        times, moving = torch.from_numpy(film.times), from_user(trajectory, units)[..., shown]
        return replace(Film.within(times, moving, fixed, pieces), histograms=film.histograms)

    def write_results(self, folder: Path, particles: Tensor, target: Target | None) -> None:
        """Further files, from the particles in the user's units."""

    def on(self, device: torch.device) -> "Region":
        return self

    def stored(self) -> dict[str, Any]:
        """The constructor's arguments, as tensors and plain types."""
        return {f.name: getattr(self, f.name) for f in fields(cast(Any, self)) if f.repr}


class _Projection(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, region: Region, x: Tensor) -> Tensor:
        ctx.region = region
        ctx.save_for_backward(nearest := region.project(x).clone())
        return nearest

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[None, Tensor]:
        return None, ctx.region.tangent(*ctx.saved_tensors, upstream)
