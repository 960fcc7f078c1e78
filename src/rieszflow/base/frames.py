"""Data frames from pandas, polars and Arrow, and columns that are matched by name."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rieszflow.base.errors import InputError
from rieszflow.base.settings import notices

if TYPE_CHECKING:
    import pyarrow as pa


def column_names(values: object) -> list[str] | None:
    """The names of a frame's columns; None for anything but a frame."""
    names = getattr(values, "column_names", getattr(values, "columns", None))
    return None if names is None or not hasattr(values, "shape") else [str(n) for n in names]


def frame_columns(frame: Any) -> list["pa.ChunkedArray"]:
    """Each column in Arrow's types, which all three libraries share."""
    if hasattr(frame, "column_names"):
        return [_chunked(column) for column in frame.columns]
    if hasattr(frame, "get_columns"):
        return [_chunked(column.to_arrow()) for column in frame.get_columns()]
    return [_from_pandas(column) for _, column in frame.items()]


def as_numbers(column: "pa.ChunkedArray") -> np.ndarray | None:
    """A column's values with NaN for the missing ones; None for text, dates and the like."""
    import pyarrow as pa

    if not holds_numbers(kind := column.type):
        return None
    if pa.types.is_dictionary(kind):
        return as_numbers(column.cast(kind.value_type))
    floats = column if kind == pa.float32() else column.cast(pa.float64(), safe=False)
    return np.asarray(floats.to_numpy())


def holds_numbers(kind: "pa.DataType") -> bool:
    from pyarrow import types

    tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
    return any(test(kind.value_type if types.is_dictionary(kind) else kind) for test in tests)


def as_text(column: Any) -> Any:
    """Arrow's values of any type as text. Gaps stay gaps."""
    import pyarrow as pa

    try:
        return column.cast(pa.string())
    except pa.ArrowException:  # Lists, records and the like.
        return pa.array([None if v is None else str(v) for v in column.to_pylist()], pa.string())


def frame_values(frame: Any, name: str) -> np.ndarray:
    columns = []
    for label, column in zip(column_names(frame) or [], frame_columns(frame), strict=True):
        if (numbers := as_numbers(column)) is None:
            raise InputError(
                f"{name} has the column {label!r} of {column.type} values, but must hold real "
                "numbers: drop it, or encode it."
            )
        columns.append(numbers)
    return np.stack(columns, 1) if columns else np.empty((0, 0))


def matching_columns(
    names: list[str] | None, wanted: list[str] | None, owners: tuple[str, str]
) -> list[int] | slice:
    """Where `wanted` stand among `names`. Tables with no name in common meet by position."""
    if names is None or wanted is None or names == wanted:
        return slice(None)
    if not set(names) & set(wanted):
        notices.warning(f"{' and '.join(owners)} share no column name, so are matched by position.")
        return slice(None)
    if len(set(wanted)) < len(wanted) or any(names.count(name) != 1 for name in wanted):
        raise InputError(
            f"{owners[0]} has the columns {names} and {owners[1]} has {wanted}: give both the "
            "same columns, each once."
        )
    return [names.index(name) for name in wanted]


def _chunked(column: Any) -> "pa.ChunkedArray":
    import pyarrow as pa

    return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])


def _from_pandas(column: Any) -> "pa.ChunkedArray":
    import pyarrow as pa

    dense = column.sparse.to_dense() if hasattr(column, "sparse") else column
    try:
        return _chunked(pa.array(dense, from_pandas=True))
    except OverflowError:
        raise InputError(
            f"The column {column.name!r} has whole numbers beyond 64 bits: give floats or text."
        ) from None
    except pa.ArrowException:  # Objects of mixed types.
        return _chunked(pa.array(dense.map(str, na_action="ignore"), pa.string(), from_pandas=True))
