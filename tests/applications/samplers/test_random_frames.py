"""Seeded frames of every kind of column, with gaps, shared values and rules."""

import numpy as np
import pandas as pd
import pytest

import rieszflow as rf

ROWS = 400
FIRST = pd.Timestamp("2023-01-01")
pytestmark = pytest.mark.usefixtures("brief_verdict")


def days(dice):
    return pd.Series(FIRST + pd.to_timedelta(dice.integers(700, size=ROWS), "D")).dt.as_unit("s")


# Each kind's cells, and a value that many rows may share.
KINDS = {
    "real": (lambda dice: dice.normal(size=ROWS) * 10.0 ** dice.integers(-6, 9), -9e18),
    "single": (lambda dice: dice.random(ROWS).astype("f4"), -1),
    "cents": (lambda dice: dice.lognormal(3, 1, ROWS).round(2), 0),
    "count": (lambda dice: pd.array(dice.poisson(300, ROWS), "Int32"), 2**31 - 1),
    "code": (lambda dice: pd.array(dice.choice(dice.integers(10**15, 9**17, 3), ROWS)), None),
    "flag": (lambda dice: pd.array(dice.random(ROWS) < 0.3), None),
    "word": (lambda dice: dice.choice(["a", "b", "c", "d"], ROWS), None),
    "interval": (lambda dice: pd.cut(dice.normal(size=ROWS), 3), None),
    "day": (days, pd.Timestamp("9999-12-31")),
    "zoned": (lambda dice: days(dice).dt.tz_localize("Europe/Lisbon"), None),
    "month": (lambda dice: days(dice).dt.to_period("M"), None),
    "text_day": (lambda dice: days(dice).dt.strftime("%Y-%m-%d"), "0001-01-01"),
    "digits": (lambda dice: days(dice).dt.strftime("%Y%m%d").astype("Int64"), 99999999),
    "duration": (lambda dice: pd.to_timedelta(dice.integers(9999, size=ROWS), "min"), None),
}
RULES = {"start < end", "total = net + tip", "town fixes land"}


def random_column(kind, dice):
    make, shared = KINDS[kind]
    cells = pd.Series(make(dice))
    if shared is not None and dice.random() < 0.6:
        cells = cells.mask(dice.random(ROWS) < 0.15, shared)
    return cells.mask(dice.random(ROWS) < dice.choice([0, 0.05, 0.4]))


def random_frame(dice):
    start, town = days(dice), dice.integers(8, size=ROWS)
    net, tip = (dice.lognormal(mean, 0.6, ROWS).round(2) for mean in (3, 1))
    end = start + pd.to_timedelta(dice.integers(1, 9, ROWS), "D").as_unit("s")
    end = end.mask(dice.random(ROWS) < dice.choice([0, 0.2]), pd.Timestamp("9999-12-31"))
    columns = {"start": start, "end": end, "net": net, "tip": tip, "total": (net + tip).round(2)}
    columns |= {"town": [f"t{k}" for k in town], "land": [f"l{k // 3}" for k in town]}
    columns |= {kind: random_column(kind, dice) for kind in KINDS}
    return pd.DataFrame(columns)[dice.permutation([*columns])]


def rules_of(result):
    return {own.replace("tip + net", "net + tip") for own in result.summary["rules"]}


@pytest.mark.parametrize("seed", range(4))
def test_new_rows_keep_the_types_ranges_levels_and_rules(seed):
    table = random_frame(np.random.default_rng(seed))
    result = rf.flow(table, "generative", seed=seed)
    new = result.sample_table(1500)
    assert new.dtypes.to_dict() == table.dtypes.to_dict()
    for name in table:
        real, made = table[name].dropna(), new[name].dropna()
        assert len(made) / len(new) == pytest.approx(len(real) / ROWS, abs=0.08), name
        counts = real.value_counts()
        if len(counts) < 30:
            assert {*made} == {*real}, name
            continue
        shared = counts.index[counts > 0.08 * len(real)]
        real, made = real[~real.isin(shared)], made[~made.isin(shared)]
        low = min([real.min(), 0]) if name == "cents" else real.min()  # 0 is not far from those.
        assert {*shared} <= {*new[name].dropna()} and made.between(low, real.max()).all(), name
    assert (new.zoned.dropna().dt.hour == 0).all()
    pd.to_datetime(new.digits[new.digits < 10**8 - 1].astype(str), format="%Y%m%d")
    assert rules_of(result) >= RULES and (new.start < new.end).all()
    assert np.allclose(new.net + new.tip, new.total, rtol=0, atol=1e-9)
    assert (new.groupby("town").land.nunique() == 1).all()


@pytest.mark.parametrize("kind", KINDS)
def test_an_unrelated_column_loses_no_rule(kind):
    dice = np.random.default_rng([*KINDS].index(kind))
    table = random_frame(dice)[["start", "end", "net", "tip", "total", "town", "land"]]
    table.insert(int(dice.integers(8)), "other", random_column(kind, dice))
    assert rules_of(rf.flow(table, "generative")) >= RULES
