"""Targets whose density is a picture's ink."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from rieszflow.applications.drawings import artwork
from rieszflow.applications.drawings.files import read_ink
from rieszflow.applications.drawings.ink import ink_target
from rieszflow.applications.drawings.paper import PAGES, Paper
from rieszflow.applications.drawings.tone import toned
from rieszflow.base.errors import InputError
from rieszflow.base.files.example_files import located
from rieszflow.base.settings import Count, Number, Positive
from rieszflow.problem.target import Target, TargetSource

_AVERAGED = 6  # For a file's default sample. A stippling of it is a fifth closer.


Share = Annotated[Number, Field(ge=0, le=1)]
Page = str | tuple[Positive, Positive]


def _page(page: Any) -> Any:
    if isinstance(page, str) and page.lower() not in PAGES:
        raise ValueError(f"choose {', '.join(PAGES)}, or [width,height] in millimetres")
    return page.lower() if isinstance(page, str) else page


class _Picture(TargetSource):
    n_points: Count | None = None
    page: Annotated[Page | None, BeforeValidator(_page)] = None
    margin: Annotated[Number, Field(ge=0)] | None = None
    pen: Positive | None = None

    @property
    def _paper(self) -> Paper:
        return Paper(self.page, self.margin, self.pen)

    def _count(self, n_particles: int) -> int:
        """More points than particles, so that particles do not settle on single ones."""
        return self.n_points or max(4000, 2 * n_particles)


class Smiley(_Picture):
    """The density of ink in the built-in smiley, within [−1, 1]².

    Args:
        n_points: The size of the even sample that stands for it; by default twice the particles.
        page: Of particles.svg: "a5" to "a2", "letter", or a width and a height in millimetres.
        margin: In millimetres; 10 on a page.
        pen: Its width in millimetres. By default, so that the darkest parts are nearly full.

    >>> tuple(Smiley(n_points=100).load(10).measure.points.shape)
    (100, 2)
    """

    def load(self, n_particles: int) -> Target:
        return ink_target(
            artwork.smiley(), self._count(n_particles), "built-in smiley", self._paper
        )


class Drawing(_Picture):
    """The density of ink in the built-in line drawing, whose longer side is [−1, 1].

    Args:
        path: Another picture in its place.
        invert: Whether light is dense, in place of dark.
        n_points: The size of the even sample that stands for it; by default twice the particles.
        black: As for `Picture`, and so are white, gamma, page, margin and pen.

    >>> Drawing(n_points=100).load(10).box()[1].tolist()
    [1.0, 0.7]
    """

    path: str | None = None
    invert: bool = False
    black: Share | None = None
    white: Share | None = None
    gamma: Positive = 1.0
    default_particles = 4000

    def load(self, n_particles: int) -> Target:
        count = self._count(n_particles)
        if self.path is None:
            ink = 1 - artwork.harbour() if self.invert else artwork.harbour()
            return ink_target(self._toned(ink), count, "built-in drawing", self._paper, self.invert)
        path = located(self.path)
        ink = read_ink(path, self.invert)
        if ink.min() == ink.max():
            raise InputError(f"{path} is blank, one tone all over: choose a picture with contrast.")
        averaged = 1 if self.n_points else _AVERAGED
        return ink_target(
            self._toned(ink), count, path.name, self._paper, self.invert, averaged, is_file=True
        )

    def _toned(self, ink: np.ndarray) -> np.ndarray:
        ink = toned(ink, self.black, self.white, self.gamma, self.invert)
        if not ink.any():
            raise InputError("No ink is left between target.black and target.white: widen them.")
        return ink


class Picture(Drawing):
    """The density ∝ darkness of a picture, whose longer side is [−1, 1].

    Args:
        path: A picture that Pillow reads, such as PNG, JPEG, TIFF, WebP, AVIF or PGM.
        invert: Whether light is dense, in place of dark.
        n_points: The size of the even sample that stands for it; by default twice the particles.
        black: The lightness from 0 to 1 that counts as black. By default it is found.
        white: Likewise. With black=0 and white=1, the tones stay as they are.
        gamma: Above 1, the middle tones get lighter.
        page: Of particles.svg: "a5" to "a2", "letter", or a width and a height in millimetres.
        margin: In millimetres; 10 on a page.
        pen: Its width in millimetres. By default, so that the darkest parts are nearly full.

    >>> Picture(path="example:portrait").load(10).dim
    2
    """

    path: str
    default_particles = 5000
