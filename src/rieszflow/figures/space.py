"""A domain in three dimensions, seen along the last axis: its picture, and what it hides."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

_PIXELS = 900
_LIGHT = np.array([-0.35, 0.45, 0.82])  # From the upper left.
_TONES = (165, 245)  # Unlit and lit. Dots must stand out against both.
_SKIN = 0.03  # Of the view's width: so far behind its triangle's centre a point still shows.
_ROUND = 0.9  # A domain whose axes differ less has no side that shows it best.
_ELEVATION = np.radians(25)  # Of the view onto a round domain.
_TILT = np.radians(20)  # Away from a flat domain's broad side.


class Backdrop(NamedTuple):
    """Rows from the top, over the view's `limits`."""

    picture: np.ndarray
    depths: np.ndarray
    limits: np.ndarray

    @classmethod
    def of(cls, triangles: np.ndarray, limits: np.ndarray) -> "Backdrop":
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        lit = np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1).clip(1e-300)
        tones, depths = np.interp(lit, (0, 1), _TONES), triangles[..., 2].mean(1)
        size, corners = (_PIXELS, _PIXELS), _pixels(triangles, limits).reshape(-1, 6).tolist()
        picture, nearest = Image.new("L", size, 255), Image.new("F", size, -np.inf)
        pens = ImageDraw.Draw(picture), ImageDraw.Draw(nearest)
        for k in depths.argsort():
            pens[0].polygon(corners[k], int(tones[k]))
            pens[1].polygon(corners[k], float(depths[k]))
        return cls(np.asarray(picture), np.asarray(nearest), limits)

    def shows(self, points: np.ndarray) -> np.ndarray:
        columns, rows = _pixels(points, self.limits).clip(0, _PIXELS - 1).astype(int).T
        skin = _SKIN * np.ptp(self.limits[:, :2], axis=0).max()
        return np.asarray(points[:, 2] > self.depths[rows, columns] - skin)


def view_axes(domain: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Rows that point right, up and at the viewer: onto a broad side, or else the points."""
    centre = (domain.min(0) + domain.max(0)) / 2
    if (sides := np.ptp(domain, axis=0)).min() < _ROUND * sides.max():
        right, up, front = np.linalg.svd(domain - centre, full_matrices=False)[2]
        cosine, sine = np.cos(_TILT), np.sin(_TILT)
        up = cosine * up + sine * (cosine * front - sine * right)
        right = cosine * right + sine * front
        return np.stack([right, up, np.cross(right, up)])
    x, y, z = points.mean(0) - centre
    turn = np.arctan2(y, x) if np.hypot(x, y) > 0.05 * sides.max() else 0.5
    rise = np.copysign(_ELEVATION, z + 0.05 * sides.max())
    right = np.array([-np.sin(turn), np.cos(turn), 0])
    front = np.array([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])
    return np.stack([right, np.cross(front, right), front])


def _pixels(points: np.ndarray, limits: np.ndarray) -> np.ndarray:
    (left, bottom), (right, top) = limits[:, :2]
    return np.asarray(_PIXELS * (points[..., :2] - [left, top]) / [right - left, bottom - top])
