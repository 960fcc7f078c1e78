"""A domain that the user defines by its projection."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.base.streams import seeded_globally
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.region import Region
from rieszflow.problem.target import Target

_DRAWN_POINTS = 5000  # That show the set in a figure.


class Domain(DomainSource):
    """A closed set that a flow is confined to. Its annotated fields are its arguments.

    Only `project` is needed: the directions along the set follow from it by finite differences.

    >>> import rieszflow as rf
    >>> class Disc(Domain):
    ...     radius: float = 1.0
    ...
    ...     def project(self, x):
    ...         return x / (x.norm(dim=1, keepdim=True) / self.radius).clamp_min(1)
    >>> x = rf.flow(None, "particle", 20, domain=Disc(radius=0.1), t_end=1).particles
    >>> round(x.norm(dim=1).max().item(), 9)
    0.1
    """

    @abstractmethod
    def project(self, x: Tensor) -> Tensor:
        """The nearest point of the set to each row of x, in the user's units."""

    def sample(self, count: int) -> Tensor | None:
        """Points all over a bounded set, drawn with torch's global generator.

        They give a flow without a target its dimension and scales, and the figures the set's shape.
        """
        return None

    def default_dim(self) -> int | None:
        points = UserRegion(self).even_points(1, 0)
        return None if points is None else points.shape[1]

    def region_for(self, target: Target | None, dim: int, count: int, r: float) -> Region:
        name, x = type(self).__name__, torch.ones(3, dim, dtype=torch.float64)
        needs = f"it must map a tensor of shape (n, {dim}) to one of that shape"
        try:
            projected = self.project(x)
        except (TypeError, RuntimeError, IndexError) as error:
            raise InputError(f"{name}.project failed ({error}): {needs}.") from None
        if not isinstance(projected, Tensor) or projected.shape != x.shape:
            raise InputError(f"{name}.project gave another shape: {needs}.")
        return UserRegion(self)


@dataclass(frozen=True, eq=False)
class UserRegion(Region):
    """For a stored run, `source` is a function that imports the domain once it is needed."""

    source: Domain | Callable[[], Domain] = field(repr=False)
    name = "own"

    @cached_property
    def _domain(self) -> Domain:
        return self.source if isinstance(self.source, Domain) else self.source()

    def project(self, x: Tensor) -> Tensor:
        return self._domain.project(x.double()).to(x.dtype)

    def origin(self, dim: int) -> Tensor:
        # A projection may divide by the distance from the origin.
        centre = super().origin(dim)
        return centre if centre.isfinite().all() else self.project(torch.ones_like(centre))

    def even_points(self, count: int, dim: int) -> Tensor | None:
        with seeded_globally(0):
            points = self._domain.sample(count)
        return None if points is None else torch.as_tensor(points).double()

    def pieces(self, dim: int) -> Tensor | None:
        points = self.even_points(_DRAWN_POINTS, dim)
        return None if points is None else points[:, None, :3]
