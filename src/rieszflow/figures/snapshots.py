"""flow.png and flow.gif."""

import functools
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation
from PIL import Image

from rieszflow.base.files.atomic import replacing
from rieszflow.figures.film import Film, mosaic

PARTICLES = "#14375a"
TARGET = "#e8a33d"
EXACT = "#d1342f"
_WALLS = "#8a96a3"
_HIDDEN = 0.12  # The opacity of a dot behind a surface.
_MARGINS = (0.7, 0.15, 0.5, 0.3)  # Inches for labels: left, right, below and above a panel.
_LABELS = (0.5, 0.28)  # Inches from a panel to its labels: to the left, and below.
_DPI, _PRINT_DPI = 110, 200
_QUICKLY = {"compress_level": 3}
P = ParamSpec("P")
T = TypeVar("T")


class ShownFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


def ignoring_missing_letters(draw: Callable[P, T]) -> Callable[P, T]:
    """matplotlib warns of each letter in a user's text that its font lacks."""

    @functools.wraps(draw)
    def quietly(*arguments: P.args, **options: P.kwargs) -> T:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return draw(*arguments, **options)

    return quietly


def png(figure: Figure, dpi: float | None = None) -> bytes:
    figure.savefig(
        content := io.BytesIO(), format="png", dpi=dpi or figure.dpi, pil_kwargs=_QUICKLY
    )
    return content.getvalue()


def save_figure(figure: Figure, path: Path, dpi: int = _DPI) -> None:
    with replacing(path) as file:
        file.write(png(figure, dpi))


def save_for_print(figure: Figure, path: Path, dpi: int = _PRINT_DPI) -> bytes:
    """As that PNG file, whose content it returns, and as a PDF beside it."""
    with replacing(path) as file:
        file.write(content := png(figure, dpi))
    # Journals refuse matplotlib's default, which is Type 3 fonts.
    with replacing(path.with_suffix(".pdf")) as file, rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format="pdf")
    return content


def panel_grid(
    count: int, columns: int, width: float, height: float, heading: float = 0, shared: str = ""
) -> tuple[Figure, list[Axes]]:
    """Panels of this size in inches. Fixed margins spare a first drawing to find them.

    An axis that is `shared`, "x" or "y", shows at the figure's edge only: ticks are slow to draw.
    """
    rows, (left, right, below, above) = -(-count // columns), _MARGINS
    margins = np.array([left, below])
    spared = (margins - right) * ["y" in shared, "x" in shared]
    cell = margins - spared + [width + right, height + above + heading]
    figure = ShownFigure(tuple(size := cell * [columns, rows] + spared), _DPI)
    corners = (cell * [k % columns, rows - 1 - k // columns] + margins for k in range(count))
    grid = [figure.add_axes((*(at / size), *([width, height] / size))) for at in corners]
    for k, axes in enumerate(grid):
        down = ScaledTranslation(0, -_LABELS[1], figure.dpi_scale_trans)
        aside = ScaledTranslation(-_LABELS[0], 0, figure.dpi_scale_trans)
        axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + down)
        axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + aside)
        axes.xaxis.set_visible("x" not in shared or k + columns >= count)
        axes.yaxis.set_visible("y" not in shared or k % columns == 0)
    return figure, grid


def draw_frame(axes: Axes, film: Film, index: int | None, limits: np.ndarray | None) -> None:
    """One snapshot, or the target for None."""
    if limits is not None:  # First, as the size of the dots follows from the frame's.
        axes.set(xlim=limits[:, 0])
        if film.kind != "line":
            axes.set(ylim=limits[:, 1], aspect="equal" if film.to_scale else "auto")
        _draw_walls(axes, film, limits)
    _draw_contents(axes, film, index, limits)
    if limits is None or film.kind == "space":
        axes.set_axis_off()
        return
    axes.tick_params(labelsize=7)
    for axis, label in zip((axes.xaxis, axes.yaxis), film.labels, strict=True):
        axis.set_major_locator(MaxNLocator(4))
        axis.set_label_text(label[:50], fontsize=8, parse_math=False)


def _draw_walls(axes: Axes, film: Film, limits: np.ndarray) -> None:
    if film.walls is None:
        return
    style: dict[str, Any] = {"color": _WALLS, "gid": "wall", "zorder": 0.5}
    walls = film.walls.clip(2 * limits[0] - limits[1], 2 * limits[1] - limits[0])[..., :2]
    if film.backdrop:
        extent = tuple(limits[:, :2].T.ravel())
        axes.imshow(film.backdrop.picture, "gray", vmin=0, vmax=255, extent=extent, gid="wall")
    elif film.kind == "line":
        for end in walls.ravel()[:: 1 + len(walls) // 100]:
            axes.axvline(end, **style)
    elif walls.shape[1] == 1:
        axes.plot(*walls[:, 0].T, ".", markersize=1, **style)
    else:
        closed = np.concatenate([walls, walls[:, :1], np.full_like(walls[:, :1], np.nan)], 1)
        axes.plot(*closed.reshape(-1, 2).T, linewidth=1 if walls.shape[1] == 2 else 0.3, **style)


def _contents(axes: Axes) -> list[Artist]:
    return [a for a in (*axes.images, *axes.patches, *axes.lines) if a.get_gid() != "wall"]


def _draw_contents(axes: Axes, film: Film, index: int | None, limits: np.ndarray | None) -> None:
    shown = film.target if index is None else film.frames[index]
    assert shown is not None
    clock = "step" if film.clock == "step" else "t ="
    title = "target" if index is None else f"{clock} {float(f'{film.times[index]:.4g}'):g}"
    axes.set_title(title, fontsize=10, y=1)  # A fixed place spares a search for one.
    if limits is None:
        axes.imshow(mosaic(shown), cmap="gray", vmin=0, vmax=1)
        return
    support = None if film.support is None or index is None else film.support[index]
    if film.kind == "line":
        bins = np.linspace(limits[0, 0], limits[1, 0], 56)

        def shares(points: np.ndarray) -> np.ndarray:
            return np.histogram(points, bins)[0] / len(points)

        axes.stairs(shares(shown), bins, fill=True, color=TARGET if index is None else PARTICLES)
        if film.exact is not None and index is not None:
            axes.stairs(shares(film.exact[index]), bins, color=EXACT, linewidth=1.2)
        elif support is not None:
            for edge in support[np.isfinite(support)]:
                axes.axvline(edge, color=EXACT, linewidth=0.8)
    else:
        _draw_points(axes, film, shown, limits, is_target=index is None)
        if support is not None:
            axes.plot(*support.T, color=EXACT, linewidth=0.8)


def view_limits(film: Film) -> np.ndarray | None:
    return None if film.kind == "images" else film.limits()


def panel_height(film: Film, limits: np.ndarray | None) -> float:
    """Of a panel of width 1."""
    if limits is None or film.kind == "line" or not film.to_scale:
        return 0.75 if film.kind == "line" else 1.0
    width, height = (limits[1] - limits[0])[:2]
    return float(np.clip(height / width, 0.5, 1.5))


def write_snapshots(film: Film, path: Path) -> None:
    save_figure(snapshot_figure(film), path)


def snapshot_figure(film: Film) -> Figure:
    panels: list[int | None] = [*film.key_frames(6 if film.target is None else 5)]
    panels += [] if film.target is None else [None]
    limits = view_limits(film)
    shared = "" if film.kind == "line" else "xy"  # Each histogram has its own height.
    figure, grid = panel_grid(len(panels), 3, 3.4, 3.4 * panel_height(film, limits), 0, shared)
    for axes, index in zip(grid, panels, strict=True):
        draw_frame(axes, film, index, limits)
    return figure


def write_animation(film: Film, path: Path) -> None:
    limits = view_limits(film)
    figure, (axes,) = panel_grid(1, 1, 4.2, 4.2 * panel_height(film, limits))
    figure.set_dpi(90)
    canvas, images = FigureCanvasAgg(figure), []
    # Axes and ticks take most of a frame's time, so they are drawn once, and reused.
    background = None
    for index in range(len(film.times)):
        for artist in _contents(axes):
            artist.remove()
        if film.kind == "line":  # A histogram's height, and so its ticks, change.
            axes.clear()
            background = None
        (_draw_contents if background else draw_frame)(axes, film, index, limits)
        moving = [*_contents(axes), axes.title]
        if background is None:
            for artist in moving:
                artist.set_animated(True)
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
        canvas.restore_region(background)
        for artist in moving:
            axes.draw_artist(artist)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        images.append(image.quantize(32, Image.Quantize.FASTOCTREE))
    options: Any = {"duration": [140] * (len(images) - 1) + [1500], "loop": 0, "optimize": False}
    with replacing(path) as file:
        images[0].save(file, "GIF", append_images=images[1:], save_all=True, **options)


def _draw_points(
    axes: Axes, film: Film, shown: np.ndarray, limits: np.ndarray, is_target: bool
) -> None:
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi

    def dots(points: np.ndarray, colour: str, least: float = 0.0) -> None:
        size = 26 * inches / len(points) ** 0.5
        if radius := film.radius_among(len(points)):
            size = 2 * radius * 72 * inches / np.ptp(limits[:, 0])
        size = max(least, float(np.clip(size, 0.3, 4)))
        style: dict[str, Any] = {"color": colour, "markersize": size, "markeredgewidth": 0}
        if film.backdrop:
            shows = film.backdrop.shows(points)
            axes.plot(*points[~shows, :2].T, "o", alpha=_HIDDEN, **style)
            points = points[shows]
        axes.plot(*points[:, :2].T, "o", **style)

    if film.inverted:
        axes.set_facecolor("black")
    if film.target is not None:
        few = len(np.unique(film.target[:200], axis=0)) <= 20
        # Under a dense stippling, the target would only muddy the picture.
        if is_target or few or (len(shown) <= 500 and not film.backdrop):
            dots(film.target, TARGET if few or not is_target else "#b8741a", 8 * few)
    ink = "white" if film.inverted else PARTICLES
    if film.line_width and not is_target:
        width = film.line_width * 72 * inches / np.ptp(limits[:, 0])
        axes.plot(*shown.T, color=ink, linewidth=width)
    elif not is_target:
        dots(shown, ink)
