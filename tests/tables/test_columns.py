import numpy as np
import pyarrow as pa
import pytest
import torch

from rieszflow.tables.columns import (
    Category,
    Column,
    Discrete,
    FreeText,
    WholeNumbers,
    described_column,
)

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("cells", "kind", "decoded"),
    [
        (RNG.normal(size=500), Column, [-0.2, 0.3, 7.6]),
        (RNG.integers(-99, 99, 500).astype(float), WholeNumbers, [0, 0, 8]),
        (RNG.choice([0.1, 0.25, 0.7], 500), Discrete, [0.1, 0.25, 0.7]),
    ],
)
def test_numbers_come_back_as_values_that_their_column_can_hold(cells, kind, decoded):
    column = described_column("a", cells)
    assert type(column) is kind
    assert np.array_equal(column.decode(torch.tensor(column.encode(cells))), cells)
    assert column.decode(torch.tensor([-0.2, 0.3, 7.6], dtype=torch.float64)).tolist() == decoded


@pytest.mark.parametrize(
    "cells", [np.array, lambda texts: pa.chunked_array([texts[:1], texts[1:]])]
)
def test_text_is_a_category_unless_it_names_the_rows(cells):
    column = described_column("a", cells(["tea ", "caf\u00e9", "cafe\u0301", "tea"]))
    assert (type(column), column.levels) == (Category, ["caf\u00e9", "tea"])
    np.testing.assert_equal(column.encode(cells(["tea", "milk", "cafe\u0301"])), [1, np.nan, 0])
    assert type(described_column("a", cells([f"id{k}" for k in range(2000)]))) is FreeText
