import datetime as dt

import numpy as np
import pyarrow as pa
import pytest
import torch

from rieszflow.applications.tables import columns
from rieszflow.applications.tables.column_choice import category_of, described_column
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.formats.text_columns import TextColumn
from rieszflow.applications.tables.spellings import read_numbers
from rieszflow.applications.tables.typed_cells import typed_cells

DICE = np.random.default_rng(0)
DAYS = np.datetime64("2020-01-01") + DICE.integers(0, 900, 500)


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (DICE.normal(size=500), columns.Reals),
        (DICE.normal(size=500).astype("f4"), columns.Reals),
        (DICE.normal(500, 99, 500).round(2), columns.Rounded),
        (DICE.normal(500, 99, 500).round(2).astype("f4"), columns.Rounded),
        (DICE.integers(-99, 99, 500).astype("i1"), columns.Rounded),
        (2**63 + 10**6 * DICE.integers(0, 400, 500).astype("u8") + 7, columns.Rounded),
        (DICE.choice([0.1, 0.25, 0.7], 500), columns.Discrete),
        (DICE.choice(DICE.integers(10**13, 10**14, 50), 500), columns.Discrete),
        (DICE.choice([2**62, 2**62 + 1], 500), columns.Category),
        (DICE.random(5) < 0.5, columns.Discrete),
        (DAYS, columns.Rounded),
        (DAYS.astype("M8[ns]") + np.timedelta64(90, "m"), columns.Rounded),
        (DAYS.astype("M8[Y]").astype("M8[D]") + 0, columns.Discrete),
        (DICE.integers(0, 99, 500).astype("M8[M]").astype("M8[D]"), columns.Months),
        (
            [dt.time(int(k) // 60, int(k) % 60) for k in DICE.integers(0, 1440, 500)],
            columns.Rounded,
        ),
    ],
)
def test_cells_come_back_exactly_from_values_that_are_slightly_off(cells, kind):
    cells = pa.array(cells)
    column = described_column("a", cells)
    assert type(column) is kind
    values = torch.tensor(column.encode(cells)) * (1 + 2e-16 * (kind is not columns.Reals))
    assert column.cells(column.decode(values).numpy(), cells.type) == cells


def test_values_in_between_go_to_the_columns_own_steps():
    column = described_column("a", pa.array(25 + 50 * DICE.integers(0, 99, 500)))
    assert column.decode(torch.tensor([49.0, 51.0]).double()).tolist() == [25, 75]


@pytest.mark.parametrize(
    ("name", "cells", "kind"),
    [
        ("a", [f"id{k}" for k in range(50)], columns.Identifier),
        ("a", [*range(50)], columns.Identifier),
        ("customer_id", [k // 3 for k in range(300)], columns.Identifier),
        ("product_id", [k % 3 for k in range(300)], columns.Discrete),
        ("paid", [k**2 for k in range(50)], columns.Rounded),
        ("a", ["fine"] * 200 + [f"said {k}" for k in range(50)], columns.FreeText),
        ("a", [None] * 9, columns.FreeText),
    ],
)
def test_what_names_the_rows_is_not_modelled(name, cells, kind):
    assert type(described_column(name, pa.array(cells))) is kind


def test_two_spellings_of_a_level_are_one():
    column = category_of("a", pa.array(["tea ", "caf\u00e9", "cafe\u0301", "tea"]))
    assert column.levels == ["caf\u00e9", "tea"]
    np.testing.assert_equal(column.encode(pa.array(["tea", "milk", "cafe\u0301"])), [1, np.nan, 0])


@pytest.mark.parametrize(
    ("texts", "first"),
    [
        (["2021-03-04", "", "2020-12-31"], (2021, 3, 4)),
        (["03/04/2021", "12/31/2020", "NA"], (2021, 3, 4)),
        (["4.3.2021", "31.12.2020"], (2021, 3, 4)),
        (["01/02/21", "01/03/21"], (2021, 2, 1)),
        (["Mar 4, 2021", "Dec 31, 2020"], (2021, 3, 4)),
        (["2021-03-04T05:06:07.250Z", "2020-12-31T23:00:00.000Z"], (2021, 3, 4, 5, 6, 7, 250000)),
        (["2021-03-04 05:06:07+01:00", "2020-12-31 23:00:00+01:00"], (2021, 3, 4, 5, 6, 7)),
        (["3/4/2021 5:06 PM", "12/31/2020 11:00 AM"], (2021, 3, 4, 17, 6)),
        (["05:06", "23:59"], (1900, 1, 1, 5, 6)),
    ],
)
def test_dates_keep_their_spelling(texts, first):
    cells, spelling = typed_cells(Sheet(pa.table({"a": texts}), "text"), 0, None, np.arange(3))
    assert (cells[0].as_py(), spelling.write(cells).to_pylist()) == (dt.datetime(*first), texts)


@pytest.mark.parametrize(
    ("texts", "decimal", "first"),
    [
        (["$400", "-$3", "$1,200"], "point", 400),
        (["12%", "3.5%", "NA"], "point", 12),
        (["1.234,50 €", "0,00 €"], "comma", 1234.5),
        (["9223372036854775807", "", "-1"], "point", 2**63 - 1),
    ],
)
def test_numbers_keep_their_spelling(texts, decimal, first):
    values = TextColumn(pa.chunked_array([texts])).values(decimal)
    cells, spelling = read_numbers(pa.array(texts), values, "." if decimal == "point" else ",")
    assert (cells[0].as_py(), spelling.write(cells).to_pylist()) == (first, texts)
