import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import torch

import rieszflow as rf
from rieszflow.measures import Mixture, Samples
from tests import naive

COLUMNS = {"a": [0.0, 1.0, 2.0], "b": [10, 30, 20], "c": [True, False, True]}
VALUES = torch.tensor(list(COLUMNS.values()), dtype=torch.float64).T
LIBRARIES = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])


def backwards(columns):
    return dict(reversed(columns.items()))


@LIBRARIES
def test_columns_are_matched_by_name_wherever_frames_meet(frame):
    first, second = pd.DataFrame(COLUMNS), frame(backwards(COLUMNS))
    assert rf.mmd2(first, second) == pytest.approx(0, abs=1e-12)
    result = rf.flow(first, "particle", init=second, t_end=1e-3)
    assert torch.allclose(result.trajectory[0], VALUES)
    mixed = Mixture(measures={"one": Samples(points=first), "two": Samples(points=second)})
    assert torch.equal(mixed.load(1).measure.points, VALUES.repeat(2, 1))


@LIBRARIES
def test_what_cannot_be_matched_or_used_is_named(frame):
    with pytest.raises(rf.InputError, match="same columns"):
        rf.mmd2(frame(COLUMNS), frame({"a": [1], "b": [2], "d": [3]}))
    with pytest.raises(rf.InputError, match="column 'who'"):
        rf.mmd2(frame({"a": [1], "who": ["x"]}), [[0, 0]])
    with pytest.raises(rf.InputError, match=r"x\[1, 'a'\] is nan"):
        rf.mmd2(frame({"a": [1, None]}), [0])


def test_frames_with_other_names_meet_by_position(caplog):
    assert rf.mmd2(pd.DataFrame(COLUMNS), pd.DataFrame(VALUES.numpy())) < 1e-12
    assert "matched by position" in caplog.text


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: pd.get_dummies(frame, columns=["c"], drop_first=True, sparse=True),
        lambda frame: scipy.sparse.csr_matrix(frame.to_numpy(float)),
        lambda frame: torch.tensor(frame.to_numpy(float)).to_sparse(),
        lambda frame: np.ma.masked_equal(frame.to_numpy(float), -9999),
    ],
)
def test_other_containers_give_the_plain_result(convert):
    weights = pd.Series([1, 2, 3], dtype="Int64")
    found = rf.mmd2(convert(pd.DataFrame(COLUMNS)), VALUES + 1, x_weights=weights)
    assert found == pytest.approx(float(naive.mmd2(VALUES, VALUES + 1, a=torch.arange(1, 4))))


def test_masked_values_are_never_used():
    masked = np.ma.masked_equal([[1.0], [-9999.0]], -9999)
    for attempt in (lambda: rf.mmd2(masked, [0]), lambda: rf.flow(masked, "particle")):
        with pytest.raises(rf.InputError, match="masked"):
            attempt()
