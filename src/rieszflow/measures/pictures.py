"""Targets whose density is a picture's ink."""

from pathlib import Path

from rieszflow.core.errors import InputError
from rieszflow.core.settings import Count
from rieszflow.measures import artwork
from rieszflow.measures.ink import ink_target
from rieszflow.measures.target import Target, TargetSource
from rieszflow.readers.pictures import read_ink


class _Picture(TargetSource):
    n_points: Count | None = None

    def _count(self, n_particles: int) -> int:
        """More points than particles, so that particles do not settle on single ones."""
        return self.n_points or max(4000, 2 * n_particles)


class Smiley(_Picture):
    def load(self, n_particles: int) -> Target:
        return ink_target(artwork.smiley(), self._count(n_particles), "built-in smiley")


class Drawing(_Picture):
    """The built-in line drawing, or the picture at `path`."""

    path: str | None = None
    invert: bool = False
    default_particles = 4000

    def load(self, n_particles: int) -> Target:
        count = self._count(n_particles)
        if self.path is None:
            ink = 1 - artwork.harbour() if self.invert else artwork.harbour()
            return ink_target(ink, count, "built-in drawing", self.invert)
        path = Path(self.path).expanduser()
        ink = read_ink(path, self.invert)
        if ink.max() < 1 / 255 or ink.min() == ink.max():
            raise InputError(f"{path} is blank, one tone all over: choose a picture with contrast.")
        return ink_target(ink, count, path.name, self.invert)


class Picture(Drawing):
    """The picture at `path`. Dark is dense, or light with `invert`."""

    path: str
    default_particles = 5000
