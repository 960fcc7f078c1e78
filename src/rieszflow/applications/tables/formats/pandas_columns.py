"""What a column of pandas had beyond its type in Arrow, so that new ones get it back."""

import re
from typing import Any

import pyarrow as pa

OBJECTS = "objects as text"  # Of several types, or of one that Arrow lacks.
_TUPLES = "tuples"


def dtype_name(series: Any, kind: pa.DataType) -> str:
    if (name := str(series.dtype)) != "object":
        return name
    classes = {*map(type, series.dropna())}
    if pa.types.is_string(kind) and not all(issubclass(own, str) for own in classes):
        return OBJECTS
    return _TUPLES if classes == {tuple} else name


def as_series(cells: pa.ChunkedArray, dtype: str) -> Any:
    import pandas as pd

    if dtype.endswith("[pyarrow]"):
        return pd.Series(pd.arrays.ArrowExtensionArray(cells))
    if pa.types.is_dictionary(kind := cells.type):  # Arrow's own way drops the categories' type.
        coded = cells.combine_chunks()
        codes, categories = coded.indices.fill_null(-1).to_numpy(), coded.dictionary.to_pandas()
        return pd.Series(pd.Categorical.from_codes(codes, categories, kind.ordered))
    if pa.types.is_list(kind):
        series = pd.Series(cells.to_pylist(), dtype=object)
        return series.map(tuple, na_action="ignore") if dtype == _TUPLES else series
    series = cells.to_pandas(integer_object_nulls=True)
    try:
        # Arrow has chosen among NumPy's whole types already, and widens one that is too narrow.
        is_settled = re.fullmatch(r"u?int\d+", dtype)
        return series if is_settled else series.astype("object" if dtype == OBJECTS else dtype)
    except (TypeError, ValueError):  # pandas cannot read every dtype's name.
        return series
