"""Kinds of data. Each owns how its results are given back, drawn and stored."""

from torch import Tensor

from rieszflow.measures.kinds.base import Kind
from rieszflow.measures.kinds.images import ImageKind
from rieszflow.measures.kinds.picture import PictureKind
from rieszflow.measures.kinds.table import TableKind

SHORTHANDS = {
    **dict.fromkeys(("columns", "row_numbers", "rows", "canvas", "image_shape")),
    "inverted": False,
}
"""The arguments and attributes of `Target` that stand for a kind. No new kind adds to them."""


def kind_from_shorthands(
    columns: list[str] | None,
    row_numbers: Tensor | None,
    rows: Tensor | None,
    canvas: tuple[float, float] | None,
    inverted: bool,
    image_shape: tuple[int, int] | None,
) -> Kind | None:
    if image_shape:
        return ImageKind(image_shape)
    if canvas:
        return PictureKind(canvas, inverted)
    return TableKind(columns, row_numbers, rows) if columns else None
