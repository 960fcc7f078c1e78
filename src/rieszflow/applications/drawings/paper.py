"""The page of particles.svg, which holds only what a pen should draw."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rieszflow.base.errors import SettingError
from rieszflow.base.files.atomic import write_text

PAGES = {
    "a5": (148, 210),
    "a4": (210, 297),
    "a3": (297, 420),
    "a2": (420, 594),
    "letter": (215.9, 279.4),
}
_UNITS_PER_MM = 5
_SIDE = 200  # Millimetres of the picture's longer side, without a page.
_MARGIN = 10  # On a page.


@dataclass(frozen=True)
class Paper:
    """In millimetres. A `page` that is named is turned as the picture is."""

    page: str | tuple[float, float] | None = None
    margin: float | None = None
    pen: float | None = None

    def layout(self, canvas: tuple[float, float]) -> tuple[np.ndarray, float]:
        """The page's size in the SVG's units, and how many of those one of the canvas's has."""
        margin = _MARGIN * bool(self.page) if self.margin is None else self.margin
        if isinstance(self.page, str):
            size = np.array(PAGES[self.page])[:: -1 if canvas[0] > canvas[1] else 1]
        else:
            size = np.array(self.page or _SIDE * np.array(canvas) / max(canvas) + 2 * margin)
        if not size.min() > 2 * margin:
            raise SettingError(
                "target.margin", f"={margin:g} leaves nothing of the page: lower it."
            )
        return _UNITS_PER_MM * size, float(_UNITS_PER_MM * ((size - 2 * margin) / canvas).min())

    def write_dots(
        self,
        path: Path,
        points: np.ndarray,
        canvas: tuple[float, float],
        inverted: bool,
        radius: float,
    ) -> None:
        """A pen only touches the paper, so that each dot is as wide as its tip."""
        size, scale = self.layout(canvas)
        ink, pen = _ink(inverted), _UNITS_PER_MM * (self.pen or 0)
        style = f'fill="{ink}"' + f' stroke="{ink}" stroke-width="{pen:g}"' * bool(pen)
        shown = f"{pen / 100 or scale * radius:.3g}"
        places = (points * [scale, -scale] + size / 2).tolist()
        dots = "\n".join(f'<circle cx="{x:.2f}" cy="{y:.2f}" r="{shown}"/>' for x, y in places)
        _write(path, size, inverted, f"<g {style}>\n{dots}\n</g>")

    def write_line(
        self,
        path: Path,
        points: np.ndarray,
        canvas: tuple[float, float],
        inverted: bool,
        width: float,
    ) -> None:
        """One closed path."""
        size, scale = self.layout(canvas)
        way = "L".join(
            f"{x:.2f} {y:.2f}" for x, y in (points * [scale, -scale] + size / 2).tolist()
        )
        pen = _UNITS_PER_MM * self.pen if self.pen else scale * width
        style = f'fill="none" stroke="{_ink(inverted)}" stroke-width="{pen:.3g}"'
        _write(path, size, inverted, f'<path {style} stroke-linejoin="round" d="M{way}Z"/>')


def _ink(inverted: bool) -> str:
    return "white" if inverted else "black"


def _write(path: Path, size: np.ndarray, inverted: bool, content: str) -> None:
    """The paper's colour is a style, because a plotter would trace a rectangle."""
    width, height = size / _UNITS_PER_MM
    write_text(
        path,
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}mm" height="{height:g}mm" '
        f'viewBox="0 0 {size[0]:g} {size[1]:g}" style="background:{_ink(not inverted)}">\n'
        f"{content}\n</svg>\n",
    )
