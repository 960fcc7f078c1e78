"""Every type of pandas and Arrow comes back as it went in, or is refused by its column's name."""

import datetime as dt
import decimal
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import rieszflow as rf

pytestmark = pytest.mark.usefixtures("no_rendering")
DICE, COUNT = np.random.default_rng(0), 120
REALS, WHOLE = DICE.normal(size=COUNT), DICE.integers(0, 100, COUNT)
FEW, GAPS = DICE.integers(0, 3, COUNT), DICE.random(COUNT) < 0.1
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(3 * WHOLE, "D")
WORDS = np.array(["a", "b", "c"])[FEW]
CENTS = [decimal.Decimal(int(k)) / 4 for k in WHOLE]

PANDAS = {
    "cut": pd.cut(REALS, 4),
    "cut with gaps": pd.qcut(np.where(GAPS, np.nan, REALS), 3),
    "cut dates": pd.cut(DAYS, 3),
    "intervals": pd.arrays.IntervalArray.from_arrays(FEW, FEW + 1, "left"),
    "months": DAYS.to_period("M"),
    "weeks": DAYS.to_period("W"),
    "days": DAYS.to_period("D").where(~GAPS),
    "quarters": pd.Categorical(DAYS.to_period("Q")),
    "listed dates": pd.Categorical(DAYS[FEW]),
    "listed zoned dates": pd.Categorical(DAYS[FEW].tz_localize("Asia/Tokyo")),
    "listed numbers": pd.Categorical(FEW, [2, 0, 1, 7], ordered=True),
    "listed booleans": pd.Categorical(FEW > 0),
    "zoned": DAYS.tz_localize("Europe/Berlin").where(~GAPS),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=-3.5))),
    "seconds": DAYS.as_unit("s"),
    "durations": pd.to_timedelta(WHOLE, "min").where(~GAPS),
    "date objects": DAYS.date,
    "time objects": [dt.time(int(k) % 24, int(k) % 60) for k in WHOLE],
    "decimals": CENTS,
    "bytes": [own.encode() for own in WORDS],
    "object text": pd.Series(WORDS, dtype=object),
    "object numbers": pd.Series(WHOLE, dtype=object),
    "object booleans": pd.Series(FEW > 0, dtype=object).mask(GAPS, None),
    "uuids": [uuid.UUID(int=int(k)) for k in FEW],
    "tuples": [(int(k), 1) for k in FEW],
    "records": [{"a": int(k)} for k in FEW],
    "nothing": [None] * COUNT,
    "sparse": pd.arrays.SparseArray(np.where(FEW, 0, WHOLE), fill_value=0),
    "float16": REALS.astype("f2"),
    "longdouble": REALS.astype(np.longdouble),
    "uint8": WHOLE.astype("u1"),
    **{own: pd.Series(WHOLE, dtype=own).mask(GAPS) for own in ("Int8", "UInt64", "Float32")},
    "boolean": pd.Series(FEW > 0, dtype="boolean").mask(GAPS),
    **{own: pd.Series(WORDS, dtype=own).mask(GAPS) for own in ("string", "string[pyarrow]")},
}
ARROW = {
    "half": pa.array(REALS.astype("f2")),
    "decimal": pa.array(CENTS, pa.decimal128(8, 2)),
    "wide decimal": pa.array(CENTS, pa.decimal256(50, 2)),
    "date64": pa.array(DAYS.date, pa.date64()),
    "time32": pa.array(WHOLE.astype("i4"), pa.time32("s")),
    "duration": pa.array(WHOLE, pa.duration("ms")),
    "zoned": pa.array(WHOLE * 10**5, pa.timestamp("s", "+05:30")),
    "calendar": pa.array([(int(k), 0, 0) for k in FEW], pa.month_day_nano_interval()),
    "string": pa.array(WORDS.tolist(), pa.string()),
    "view": pa.array(WORDS.tolist(), pa.string_view()),
    "binary view": pa.array(WORDS.tolist(), pa.binary_view()),
    "binary": pa.array([bytes([200 + k]) for k in FEW], pa.binary(1)),
    "dictionary": pa.array(WORDS.tolist()).dictionary_encode(),
    "runs": pa.compute.run_end_encode(pa.array(np.sort(FEW))),
    "list": pa.array([[int(k)] for k in FEW], pa.list_(pa.int8(), 1)),
    "long list": pa.array([[k] for k in REALS]),
    "map": pa.array([[("a", int(k))] for k in FEW], pa.map_(pa.string(), pa.int8())),
    "struct": pa.array([{"a": int(k)} for k in FEW]),
    "null": pa.nulls(COUNT),
}


def new_rows(table, folder):
    rf.flow(table, "generative", output_dir=folder)
    return rf.load(folder).sample_table(200)


def test_pandas(tmp_path):
    wrapped = {f"arrow {name}": pd.arrays.ArrowExtensionArray(ARROW[name]) for name in
               ("decimal", "date64", "zoned", "string", "dictionary", "list")}  # fmt: skip
    table = pd.DataFrame(PANDAS | wrapped)
    new = new_rows(table, tmp_path)
    assert new.dtypes.to_dict() == table.dtypes.to_dict()
    for name in table:
        given, back = (own[name].dropna().tolist() for own in (table, new))
        assert {*map(type, back)} == {*map(type, given)}, name
        if len(levels := {*map(repr, given)}) < 5:
            assert {*map(repr, back)} == levels, name
        else:
            assert min(given) <= min(back) < max(back) <= max(given), name


def test_arrow():
    table = pa.table(ARROW)
    new = rf.flow(table, "generative").sample_table(200)
    assert new.schema == table.schema
    for name in ARROW.keys() - {"long list"}:
        given, back = table[name].to_pylist(), new[name].to_pylist()
        if len(levels := {*map(repr, given)}) < 5:
            assert {*map(repr, back)} == levels, name
        else:
            assert min(given) <= min(back) < max(back) <= max(given), name


def test_polars():
    table = pl.from_arrow(pa.table({k: ARROW[k] for k in ("decimal", "duration", "struct")}))
    table = table.with_columns(
        level=pl.Series(WORDS, dtype=pl.Enum(["c", "b", "a", "d"])),
        word=pl.Series(WORDS, dtype=pl.Categorical),
        zoned=pl.Series(DAYS.to_numpy()).dt.replace_time_zone("America/Denver"),
    )
    new = rf.flow(table, "generative").sample_table(200)
    assert new.schema == table.schema and new["zoned"].dt.hour().max() == 0


@pytest.mark.parametrize("cells", [REALS + 1j, [10**30 + k for k in range(COUNT)]])
def test_what_arrow_cannot_hold_is_refused_by_name(cells):
    with pytest.raises(rf.InputError, match="'odd'"):
        rf.flow(pd.DataFrame({"word": WORDS, "odd": cells}), "generative")


def test_objects_of_several_types_are_said_to_become_text(caplog):
    table = pd.DataFrame({"odd": pd.Series([(1, "a", 2.5)[k] for k in FEW], dtype=object)})
    new = rf.flow(table.assign(word=WORDS), "generative").sample_table(99)
    assert {*new.odd} == {"1", "a", "2.5"} and "'odd', so new rows have them as text" in caplog.text
