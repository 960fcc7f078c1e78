import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.stats import ks_2samp

import rieszflow as rf
from rieszflow.applications.samplers.tree_growth import _waves
from tests.processes import assert_same_run, summary

pytestmark = pytest.mark.usefixtures("no_figures", "brief_verdict")
FILE = ["target=file", "scheme=generative", "logger=none", "hydra.run.dir=run"]


def loans(count=400):
    dice = np.random.default_rng(0)
    grade, start = dice.integers(3, size=count), dice.integers(0, 900, count)
    day = np.datetime64("2020-01-01", "ns") + start * np.timedelta64(1, "D")
    return pd.DataFrame(
        {
            "id": [f"L{k:04}" for k in range(count)],
            "grade": pd.Categorical.from_codes(grade, ["low", "=mid", "hügh", "unused"], True),
            "amount": (100 * (1 + grade) + dice.normal(0, 20, count)).round(2),
            "income": pd.array(dice.poisson(900, count), "Int32"),
            "start": day,
            "end": day + dice.integers(1, 9, count) * np.timedelta64(1, "D"),
            "is_paid": dice.random(count) < 0.2 + 0.3 * grade,
            "remark": [f"called on day {k}" for k in range(count)],
        }
    ).assign(income=lambda own: own.income.mask(grade == 0))


def test_the_cosines_are_the_riesz_kernel_of_the_ranks():
    waves, ranks = _waves(np.arange(50.0)), np.arange(50) / 50
    squares = ((waves[:, None] - waves) ** 2).sum(2)
    assert np.allclose(2 / np.pi**2 * squares, np.abs(ranks[:, None] - ranks), atol=0.07)


def test_a_frame_comes_back_like_the_one_that_was_given(tmp_path, caplog):
    table = loans()
    result = rf.flow(table, "generative", output_dir=tmp_path)
    new = result.sample_table(2000)
    assert new.equals(rf.load(tmp_path).sample_table(2000))
    assert new.dtypes.to_dict() == table.dtypes.to_dict() and [*new] == [*table]
    assert new.id.is_unique and not new.id.isin(table.id).any() and new.remark.isna().all()
    assert "fresh identifiers in 'id'" in caplog.text and "'remark' empty" in caplog.text
    assert new.income.isna().equals(new.grade == "low")
    assert new.amount.equals(new.amount.round(2)) and new.amount.isin(table.amount).mean() < 0.2
    assert set((new.end - new.start).dt.days) <= set(range(1, 9))
    for grade, own in new.groupby("grade", observed=True):
        real = table[table.grade == grade]
        assert ks_2samp(own.amount, real.amount).statistic < 0.12
        assert own.is_paid.mean() == pytest.approx(real.is_paid.mean(), abs=0.1)
    found = result.summary
    assert (found["start"], found["warnings"]) == ("trees", [])
    assert found["held_out_score_end"] < 0.7 * found["held_out_score_start"]


@pytest.mark.parametrize("library", [pl.from_pandas, pa.Table.from_pandas])
def test_other_libraries_get_their_own_frames(library):
    table = library(loans(100))
    new = rf.flow(table, "generative").sample_table(5)
    assert (type(new), new.schema, len(new)) == (type(table), table.schema, 5)


def test_a_category_can_be_asked_for_and_weights_count():
    table = loans()
    result = rf.flow(table, "generative", given="grade", weights=1 + 8 * table.is_paid)
    new = result.sample_table(500, given=[["low"], ["hügh"]])
    assert [*new] == [*table] and new.grade.tolist() == ["low"] * 500 + ["hügh"] * 500
    assert new.amount.groupby(new.index // 500).mean().tolist() == pytest.approx([100, 300], abs=8)
    assert new.is_paid[:500].mean() == pytest.approx(1.8 / 2.6, abs=0.12)


def test_a_category_can_be_a_parameter_of_a_posterior():
    dice = np.random.default_rng(0)
    model, shift = dice.integers(3, size=3000), dice.normal(0, 0.6, 3000)
    table = pd.DataFrame({"model": np.array([*"bac"])[model], "shift": shift})
    seen, scheme = 2 * model + shift + dice.normal(0, 0.8, 3000), {"iterations": 150}
    result = rf.flow(table, rf.Generative(training=scheme), given=seen, t_end=4)
    shares = result.sample_table(4000, given=3.0).model.value_counts(normalize=True)
    truth = np.exp(-((3.0 - 2 * np.arange(3)) ** 2) / 2)
    assert shares.reindex([*"bac"], fill_value=0).tolist() == pytest.approx(
        truth / truth.sum(), abs=0.08
    )


def test_a_file_comes_back_in_its_own_spelling(train, sample):
    table = loans().assign(rate=[f"{k % 40},5 %" for k in range(400)], zip=["01067", "80331"] * 200)
    table.to_csv("t.csv", sep=";", decimal=",", date_format="%d.%m.%Y", na_rep="NA", index=False)
    assert train(*FILE, "target.path=t.csv", "target.columns=all").status == 0
    assert sample("run=run", "n=300").status == 0
    day = r"\d\d\.\d\d\.202\d"
    row = rf"new-\d+;(low|'=mid|hügh);\d+,\d\d?;(NA|\d+);{day};{day};(True|False);;"
    row += r"\d+,5 %;(01067|80331)"
    for name in ("samples.csv", "particles.csv"):
        header, *lines = Path("run", name).read_text("utf-8-sig").splitlines()
        assert header == ";".join(table)
        assert [line for line in lines if not re.fullmatch(row, line)] == []
    assert train("resume=run").status == 0 and "start < end" in summary("run")["rules"]


def test_without_the_key_a_file_gives_its_columns_of_numbers(train, sample):
    Path("t.csv").write_text(
        "kind,price,count\n" + "".join(f"a,${k * 7 % 90}.50,{k % 45}\n" for k in range(99))
    )
    assert "target.columns=all" in train(*FILE, "target.path=t.csv", "training.iterations=2").err
    assert sample("run=run", "n=20", "out=new.csv").status == sample("run=run").status == 0
    assert re.fullmatch(r"price,count\n(\$\d+\.50,\d+\n){20}", Path("new.csv").read_text())
    assert np.load("run/samples.npy").shape == (10_000, 2)


def test_parquet_keeps_its_types_and_leaves_its_index_out(train, sample):
    (
        table := loans().drop(columns="id").set_axis(pd.Index(np.arange(400) ** 2, name="n"))
    ).to_parquet("t.parquet")
    assert train(*FILE, "target.path=t.parquet", "target.columns=all").status == 0
    assert sample("run=run", "n=50").status == 0
    assert pd.read_parquet("run/samples.parquet").dtypes.to_dict() == table.dtypes.to_dict()
    source = rf.measures.TableTarget(path="t.parquet", drop_bad_rows=True)
    assert source.load(1).kind.columns == ["amount", "income", "is_paid"]


def test_a_table_of_words_alone(train, sample):
    rows = ["red,round,1", "red,round,2", "green,long,3+"] * 30
    Path("t.csv").write_text("\n".join(["colour,shape,size", *rows]))
    assert train(*FILE, "target.path=t.csv", "target.columns=all").status == 0
    assert sample("run=run", "n=99").status == 0
    assert set(Path("run/samples.csv").read_text().splitlines()) == {"colour,shape,size", *rows}


def test_plain_numbers_get_trees_only_where_those_do_better(caplog):
    dice = np.random.default_rng(0)
    table = pd.DataFrame(dice.integers(9, size=(1000, 8)))
    for k in (1, 3, 5, 7):  # Codes, each of which mostly follows from the one before.
        table[k] = table[k].where(dice.random(1000) < 0.1, table[k - 1] * 4 % 9)
    assert rf.flow(table, "generative").summary["start"] == "trees"
    brief = rf.Generative(training={"iterations": 1})
    assert rf.flow(table, brief, t_end=4).summary["start"] == "mixture"
    rf.flow(loans(50), rf.Generative(training={"iterations": 5}), tau=1)
    assert "Trees ignore training, tau" in caplog.text


def test_a_stopped_run_resumes_to_the_same_bits(tmp_path, monkeypatch):
    rf.flow(loans(99), "generative", output_dir=tmp_path / "whole")
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr("rieszflow.applications.samplers.training.tree_step", None)
        rf.flow(loans(99), "generative", output_dir=tmp_path / "broken")
    rf.resume(tmp_path / "broken")
    assert_same_run(tmp_path / "whole", tmp_path / "broken")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([], "set target.columns=all"),
        (["target.columns=all", "scheme=minimize"], "scheme=generative or select"),
        (["target.columns=[id,remark]"], "only identifiers and free text"),
        (["target.columns=all", "target.stratify=grade"], "needs scheme=select"),
        (["target.columns=all", "scheme.trees=true", "scheme.components=2"], "drop one of them"),
    ],
)
def test_refusals(train, keys, message):
    loans(50).to_csv("t.csv", index=False)
    result = train(*FILE, "target.path=t.csv", *keys)
    assert (result.status, message in result.err) == (2, True), result.err


def test_trees_that_fit_only_noise_are_not_kept():
    dice = np.random.default_rng(0)
    table = pd.DataFrame(dice.normal(size=(600, 20))).assign(k=dice.choice([*"abc"], 600))
    table[1] += 2 * table[0]
    result = rf.flow(table, "generative")
    assert result.summary["held_out_score_end"] < result.summary["held_out_score_start"]
    assert result.sample_table(500)[[0, 1]].corr().iloc[0, 1] > 0.8


@pytest.mark.parametrize("levels", [(3, 4), (5, 6, 7), (4, 5, 6, 7)])
def test_rows_that_truly_repeat_are_no_copies(levels):
    dice = np.random.default_rng(0)
    table = pd.DataFrame({count: dice.choice([*"abcdefg"[:count]], 800) for count in levels})
    assert rf.flow(table, "generative").summary["warnings"] == []
