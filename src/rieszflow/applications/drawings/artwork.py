"""The two built-in pictures, drawn from strokes so that no image file is shipped."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

Point = tuple[float, float]


class _Sheet:
    """Paper whose coordinates run from 0 to 100 across, and upwards in the same unit."""

    PIXELS = 12

    def __init__(self, height: int) -> None:
        self.image = Image.new("L", (100 * self.PIXELS, height * self.PIXELS))
        self.pen = ImageDraw.Draw(self.image)

    def line(self, points: Sequence[Point], width: float = 0.4) -> None:
        self.pen.line(self._pixels(points), 255, round(width * self.PIXELS), "curve")

    def fill(self, points: Sequence[Point], ink: int = 255) -> None:
        self.pen.polygon(self._pixels(points), ink)

    def shape(self, points: Sequence[Point]) -> None:
        """An outline that hides what is behind it."""
        self.fill(points, 0)
        self.line([*points, points[0]])

    def ink(self) -> np.ndarray:
        return np.asarray(self.image, np.float32) / 255

    def _pixels(self, points: Sequence[Point]) -> list[Point]:
        return [(x * self.PIXELS, self.image.height - y * self.PIXELS) for x, y in points]


def _arc(
    x: float, y: float, rx: float, ry: float, start: float = 0, end: float = 360
) -> list[Point]:
    angles = np.radians(np.linspace(start, end, 90))
    return [(x + rx * math.cos(angle), y + ry * math.sin(angle)) for angle in angles]


def _box(left: float, bottom: float, right: float, top: float) -> list[Point]:
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def smiley() -> np.ndarray:
    sheet = _Sheet(100)
    sheet.line(_arc(50, 50, 46, 46, 0, 365), 4)
    sheet.line(_arc(50, 50, 29, 29, 205, 335), 5)
    for x in (34, 66):
        sheet.fill(_arc(x, 63, 5.5, 8))
    return sheet.ink()


def harbour() -> np.ndarray:
    """A lighthouse and a cottage on a rock, a sailing boat, the sun, gulls and waves."""
    sheet = _Sheet(70)
    _sky(sheet)
    _lighthouse(sheet)
    _boat(sheet)
    for left, right, y in ((50, 98, 11), (4, 40, 4), (56, 92, 4)):
        sheet.line([(x, y + math.sin(x)) for x in np.linspace(left, right, 200)])
    return sheet.ink()


def _sky(sheet: _Sheet) -> None:
    sheet.line(_arc(88, 59, 4.5, 4.5))
    for angle in range(0, 360, 36):
        sheet.line([_arc(88, 59, radius, radius, angle)[0] for radius in (6.5, 9.5)])
    for x, y in ((48, 60), (57, 65), (44, 46)):
        sheet.line(_arc(x - 2, y, 2, 1.6, 150, 0) + _arc(x + 2, y, 2, 1.6, 180, 30))


def _lighthouse(sheet: _Sheet) -> None:
    sheet.line([(2, 9), (6, 15), (9, 17), (42, 17), (45, 13), (48, 9), (2, 9)])
    sheet.shape([(12, 17), (26, 17), (23, 50), (15, 50)])
    for y in (28, 34, 40):
        inset = 3 * (y - 17) / 33
        sheet.line([(12 + inset, y), (25.8 - inset, y + 2.5)])
    sheet.line([*_arc(19, 22, 2, 2.5, 0, 180), (17, 17), (21, 17), (21, 22)])
    sheet.shape(_box(13, 50, 25, 52.5))
    sheet.shape(_box(15.5, 52.5, 22.5, 59))
    sheet.fill(_arc(19, 55.7, 1.2, 1.5))
    sheet.shape([(14, 59), (24, 59), (19, 65)])
    for side in (-1, 1):
        for rise in (-3, 3):
            sheet.line([(19 + 6 * side, 56 + rise / 4), (19 + 16 * side, 56 + rise)])
    sheet.shape(_box(29, 17, 40, 25))
    sheet.shape([(27.5, 25), (41.5, 25), (34.5, 32)])
    sheet.shape(_box(32.5, 19.3, 36.5, 22.8))


def _boat(sheet: _Sheet) -> None:
    sheet.shape([(55, 21), (92, 21), (86, 14), (60, 14)])
    for x in (65, 73, 81):
        sheet.line(_arc(x, 17.5, 1.4, 1.4))
    sheet.line([(72, 21), (72, 56)])
    sheet.shape([(72, 56), (66, 54), (72, 52)])
    sheet.shape([(74, 24), *_arc(74, 24, 15, 26, 0, 90)])
    sheet.shape([(70, 24), (55, 24), (70, 49)])
