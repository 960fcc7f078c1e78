import csv
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

import rieszflow as rf
from tests import naive
from tests.naive import cloud

pytestmark = pytest.mark.usefixtures("brief_verdict")

SELECT = ["target=file", "scheme=select", "logger=none", "hydra.run.dir=run"]


def read(name, delimiter=","):
    with Path("run", name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("r", [0.5, 1, 1.7, rf.RieszL1(1.0)])
def test_finds_one_of_the_best_of_all_364_subsets(r):
    y, weights = cloud(14, 3), cloud(14, 1, 1)[:, 0].abs()
    kernel = r if isinstance(r, rf.Riesz) else rf.Riesz(r)
    ranked = sorted(
        itertools.combinations(range(14), 3),
        key=lambda rows: naive.mmd2(y[list(rows)], y, kernel.r, None, weights, kernel.norm),
    )
    assert tuple(rf.select(y, 3, weights=weights, kernel=kernel).tolist()) in ranked[:4]


def test_no_single_exchange_gains():
    y = cloud(700, 4) ** 3
    rows = rf.flow(y, rf.Select(annealing=0), 30).rows
    costs, value = torch.cdist(y, y), naive.mmd2(y[rows], y)
    witness = costs.mean(1) - costs[:, rows].mean(1)
    changes = (witness[:, None] - witness[rows] + costs[:, rows] / 30) / 30
    assert np.delete(changes.numpy(), rows, 0).min() > -1e-4 * value


def test_rows_are_distinct_seeded_and_as_many_as_asked():
    y = cloud(5, 2).repeat(8, 1)
    for count in (1, 10, 39, 40):
        assert len(set(rf.select(y, count).tolist())) == count
    assert np.bincount(rf.select(y, 10) % 5).tolist() == [2] * 5
    y = cloud(300, 5)
    assert (
        rf.select(y, 30, seed=1).tolist()
        == rf.select(y, 30, 1).tolist()
        != rf.select(y, 30).tolist()
    )
    assert rf.select(y, 5, weights=torch.arange(300) < 9).max() < 9
    with pytest.raises(rf.InputError, match="has 300: lower n_particles"):
        rf.select(y, 301)


def test_parts_and_candidates_cost_little(monkeypatch):
    y, scheme = cloud(3000, 3), rf.Select(annealing=3)
    whole = rf.flow(y, scheme, 200).summary["mmd2"]
    for name, value in {
        "select._MOST_PLACES": 100,
        "exchange._LEAST_CANDIDATES": 1,
        "exchange._CANDIDATES_PER_PLACE": 10,
    }.items():
        monkeypatch.setattr(f"rieszflow.applications.selection.{name}", value)
    result = rf.flow(y, scheme, 200)
    assert len(set(result.rows)) == 200
    assert result.summary["mmd2"] < 1.25 * whole


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_categories_and_gaps_keep_their_shares(library):
    dice = np.random.default_rng(0)
    frame = pd.DataFrame(dice.normal(size=(1000, 2)) * [1, 1000], columns=["a", "b"])
    frame["kind"] = dice.choice(list("xyz"), 1000, p=[0.9, 0.07, 0.03])
    frame["side"], frame["name"] = dice.choice(list("lr"), 1000), [f"n{k}" for k in range(1000)]
    frame.loc[dice.random(1000) < 0.2, "a"] = np.nan
    chosen = frame.iloc[rf.select(library(frame), 100)]
    for key in (lambda f: f["kind"], lambda f: f["side"], lambda f: f["a"].isna()):
        assert (key(chosen).value_counts() - key(frame).value_counts() / 10).abs().max() < 1
    assert chosen["a"].std() == pytest.approx(frame["a"].std(), rel=0.1)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_whole_rows_come_back_as_typed(train, no_figures, delimiter):
    header = ["=name", "country", "postcode", "size"]
    notes = ["=1+1", "@cmd", "-a", 'say "hi"', "a;=b", "two\nlines", "Zürich, CH", ""]
    rows = [
        [note, "US", f"0050{k}", ["-1.50", "NA", "2e0", "+7"][k % 4]]
        for k, note in enumerate(notes)
    ]
    with Path("t.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([header, *rows])
    assert train(*SELECT, "target.path=t.csv", "n_particles=3").status == 0
    written = ";" if delimiter == ";" else ","
    chosen, others = read("selected_rows.csv", written), read("other_rows.csv", written)
    assert chosen[0] == others[0] == ["'=name", *header[1:]]
    for row in rows[:3]:
        row[0] = f"'{row[0]}"
    positions = np.load("run/rows.npy").tolist()
    assert chosen[1:] == [rows[k] for k in positions]
    assert others[1:] == [row for k, row in enumerate(rows) if k not in positions]
    assert '"a;=b"' in "".join(path.read_text("utf-8") for path in Path("run").glob("*_rows.csv"))


def test_parquet_rows_come_back_whole(train, no_figures):
    pd.DataFrame(
        {"a": [1, 2, 3], "day": pd.to_datetime(["2024-01-31"] * 3).date, "tags": [[1], [2], None]}
    ).to_parquet("t.parquet")
    train(*SELECT, "target.path=t.parquet", "n_particles=1")
    assert read("selected_rows.csv") == [["a", "day", "tags"], ["2", "2024-01-31", "[2]"]]


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("trainer=ddp_cpu", "one process"),
        ("functional=attraction", "functional=mmd"),
        ("target.path=bad.csv", "'oops'"),
    ],
)
def test_refusals(train, argument, message):
    Path("t.csv").write_text("a,b\n1,2\n3,4\n5,\n")
    Path("bad.csv").write_text("a,b\n1,2\n3,4\n5,oops\n6,7\n")
    result = train(*SELECT, "target.path=t.csv", "n_particles=2", argument)
    assert (result.status, message in result.err) == (2, True), result.err


def test_codes_are_no_coordinates_and_a_chosen_text_column_is_a_category(train, no_figures):
    rows = "".join(f"{k:05},{'ab'[k < 10]},{'xy'[k % 2]},{k % 7}\n" for k in range(40))
    Path("t.csv").write_text("postcode,kind,side,size\n" + rows)
    flow = [*SELECT, "target.path=t.csv", "n_particles=4"]
    assert "'kind', 'side' are kept" in train(*flow).err
    assert read("particles.csv")[0] == ["size"]
    assert (
        "in 'kind' are kept" in train(*flow, "target.columns=[kind,size]", "hydra.run.dir=two").err
    )


@pytest.mark.parametrize("labels", ["text", "numbers", "array"])
def test_stratify_keeps_the_shares_of_many_levels(labels, caplog):
    dice = np.random.default_rng(0)
    label = dice.permutation(np.arange(40).repeat(10 * dice.integers(1, 3, 40)))
    frame = pd.DataFrame({"x": dice.normal(size=len(label)), "y": label})
    frame = frame.astype({"y": str}) if labels == "text" else frame
    data, stratify = (frame.x, label) if labels == "array" else (frame, ["y"])
    rows = rf.select(data, len(label) // 10, stratify=stratify)
    assert np.array_equal(10 * np.bincount(label[rows]), np.bincount(label))
    assert "only with stratify" not in caplog.text
    rf.flow(frame, rf.Select(annealing=0), 9)
    assert "'y' keep their shares only with stratify" in caplog.text
