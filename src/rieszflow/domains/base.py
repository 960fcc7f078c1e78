"""A domain as the user asks for it."""

from abc import abstractmethod

from rieszflow.core.errors import SettingError
from rieszflow.core.settings import Settings
from rieszflow.data.region import Region
from rieszflow.data.target import Target, TargetSource


class DomainSource(Settings):
    """A choice in the `domain` group. Its numbers are in the user's units."""

    @abstractmethod
    def _region(self, target: Target | None, dim: int, count: int, r: float) -> Region: ...

    def _default_dim(self) -> int | None:
        return None

    def _default_particles(self, target: TargetSource | None, has_time: bool) -> int | None:
        return None

    def _default_target(self) -> TargetSource | None:
        return None

    def _source(self, source: TargetSource) -> TargetSource:
        """Standardising the columns would change the domain's shape."""
        if getattr(source, "standardize", False) is True:
            raise SettingError(
                "target.standardize", " would change the shape of the domain: set it to false."
            )
        return source._in_raw_units()

    def _adapted(self, target: Target) -> Target:
        return target
