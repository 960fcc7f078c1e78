import numpy as np
import pandas as pd
import pytest
import torch

import rieszflow as rf
from rieszflow.applications.tables.description import Description
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.rule_search import find_rules

pytestmark = pytest.mark.usefixtures("no_figures")
MIXTURE = {"trees": False, "training": {"iterations": 3}}


def found(frame):
    description, coded = Description.of(Sheet.of_frame(frame), True)
    return [rule.text([*frame]) for rule in find_rules(description, torch.tensor(coded))]


def bills(count=1500):
    dice = np.random.default_rng(0)
    start, kind = dice.uniform(0, 365, count), dice.integers(3, size=count)
    net, tip = dice.lognormal(3, 0.6, count).round(2), dice.exponential(4, count).round(2)
    shop = dice.choice([10012345678902, 20098765432117, 30055512345676], count)
    table = {"start": start, "end": start + dice.exponential(5, count), "net": net, "tip": tip}
    table |= {"total": net + tip, "shop": shop, "tax": np.where(shop % 2, 0.07, 0.19)}
    return pd.DataFrame(table | {name: 1 * (kind == k) for k, name in enumerate("abc")})


def test_each_kind_of_rule_is_named():
    wanted = {"start < end", "total = net + tip", "shop fixes tax", "a + b + c = 1"}
    assert wanted <= set(found(bills()))


def test_one_row_that_breaks_a_rule_unmakes_it_and_a_gap_does_not():
    table = bills()
    table.loc[7, "end"], table.loc[:99, "tip"] = -1, np.nan
    assert "start < end" not in found(table) and "total = net + tip" in found(table)
    table.loc[1400, "total"] += 0.01
    assert "total = net + tip" not in found(table)


@pytest.mark.parametrize("rows", [10, 20, 40, 300])
def test_independent_columns_have_no_rule(rows):
    for seed in range(5):
        dice = np.random.default_rng(seed)
        parts = (
            dice.random(size := (rows, 12)),
            dice.integers(4, size=size),
            dice.random(size) < 0.1,
        )
        table = pd.DataFrame(np.hstack(parts)).rename(columns=str)
        assert found(table) == found(pd.concat([table] * 20)) == []


@pytest.mark.parametrize("options", [MIXTURE, {"trees": True}], ids=["mixture", "trees"])
def test_new_rows_keep_the_rules(tmp_path, options):
    table = bills()
    result = rf.flow(table, rf.Generative(**options), output_dir=tmp_path)
    for new in (rf.load(tmp_path).sample_table(3000), pd.read_csv(tmp_path / "particles.csv")):
        assert (new.dtypes == table.dtypes).all()
        assert (new.end - new.start).min() >= 0
        assert (new.end - new.start).mean() == pytest.approx(5, rel=0.3)
        assert np.allclose(new.net + new.tip, new.total, rtol=0, atol=1e-9)
        assert new.total.equals(new.total.round(2)) and new.tip.min() >= 0
        assert set(zip(new.shop, new.tax, strict=True)) == set(
            zip(table.shop, table.tax, strict=True)
        )
        assert (new.a + new.b + new.c == 1).all()
    assert "total = net + tip" in result.report()


def test_rules_can_be_switched_off():
    result = rf.flow(bills(300), rf.Generative(rules=False, **MIXTURE))
    new = result.sample_table(500)
    assert result.summary["rules"] == [] and (new.end < new.start).any()
