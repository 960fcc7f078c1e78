"""Targets whose density is a picture's ink."""

from rieszflow.core.errors import InputError
from rieszflow.core.example_files import located
from rieszflow.core.settings import Count
from rieszflow.data.target import Target, TargetSource
from rieszflow.pictures import artwork
from rieszflow.pictures.files import read_ink
from rieszflow.pictures.ink import ink_target

_AVERAGED = 6  # For a file's default sample. A stippling of it is a fifth closer.


class _Picture(TargetSource):
    n_points: Count | None = None

    def _count(self, n_particles: int) -> int:
        """More points than particles, so that particles do not settle on single ones."""
        return self.n_points or max(4000, 2 * n_particles)


class Smiley(_Picture):
    """The density of ink in the built-in smiley, within [−1, 1]².

    Args:
        n_points: The size of the even sample that stands for it; by default twice the particles.

    >>> tuple(Smiley(n_points=100).load(10).measure.points.shape)
    (100, 2)
    """

    def load(self, n_particles: int) -> Target:
        return ink_target(artwork.smiley(), self._count(n_particles), "built-in smiley")


class Drawing(_Picture):
    """The density of ink in the built-in line drawing, whose longer side is [−1, 1].

    Args:
        path: Another picture in its place.
        invert: Whether light is dense, in place of dark.
        n_points: The size of the even sample that stands for it; by default twice the particles.

    >>> Drawing(n_points=100).load(10).box()[1].tolist()
    [1.0, 0.7]
    """

    path: str | None = None
    invert: bool = False
    default_particles = 4000

    def load(self, n_particles: int) -> Target:
        count = self._count(n_particles)
        if self.path is None:
            ink = 1 - artwork.harbour() if self.invert else artwork.harbour()
            return ink_target(ink, count, "built-in drawing", self.invert)
        path = located(self.path)
        ink = read_ink(path, self.invert)
        if ink.max() < 1 / 255 or ink.min() == ink.max():
            raise InputError(f"{path} is blank, one tone all over: choose a picture with contrast.")
        return ink_target(ink, count, path.name, self.invert, 1 if self.n_points else _AVERAGED)


class Picture(Drawing):
    """The density ∝ darkness of a picture, whose longer side is [−1, 1].

    Args:
        path: A PNG, JPEG, TIFF, BMP, GIF or WebP file.
        invert: Whether light is dense, in place of dark.
        n_points: The size of the even sample that stands for it; by default twice the particles.

    >>> Picture(path="example:portrait").load(10).dim
    2
    """

    path: str
    default_particles = 5000
