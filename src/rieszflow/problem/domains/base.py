"""A domain as the user asks for it."""

from abc import abstractmethod
from typing import ClassVar

from rieszflow.base.errors import SettingError
from rieszflow.base.settings import Settings
from rieszflow.problem.domains.region import Region
from rieszflow.problem.target import Target, TargetSource, in_raw_units


class DomainSource(Settings):
    """A choice in the `domain` group. Its numbers are in the user's units."""

    links_particles: ClassVar[bool] = False  # As its `Region` does.

    @abstractmethod
    def region_for(self, target: Target | None, dim: int, count: int, r: float) -> Region: ...

    def default_dim(self) -> int | None:
        return None

    def default_particles(self, target: TargetSource | None, has_time: bool) -> int | None:
        return None

    def default_target(self) -> TargetSource | None:
        return None

    def adapted_source(self, source: TargetSource) -> TargetSource:
        """Standardising the columns would change the domain's shape."""
        if getattr(source, "standardize", False) is True:
            raise SettingError(
                "target.standardize", " would change the shape of the domain: set it to false."
            )
        return in_raw_units(source)

    def adapted_target(self, target: Target) -> Target:
        return target
