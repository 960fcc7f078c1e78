"""Every scheme gives possible values, or says that it has not."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import rieszflow as rf
from rieszflow.measures import Samples
from tests import naive
from tests.naive import cloud
from tests.processes import summary

DICE = np.random.default_rng(0)
MIXED = pd.DataFrame({"income": DICE.lognormal(8, 1, 1000), "share": DICE.random(1000)})
COSTS = pd.DataFrame(
    {
        "cost": DICE.lognormal(9, 2, 2000) * (DICE.random(2000) > 0.97),
        "size": DICE.normal(150, 40, 2000),
    }
)
SCHEMES = [
    rf.Backward(training={"iterations": 10}),
    rf.Forward(training={"iterations": 2}),
    "particle",
    "minimize",
]


def assert_possible_and_alike(points, frame, bound=0.12):
    for values, column in zip(points.numpy().T, frame.to_numpy().T, strict=True):
        margin = 1e-9 * np.ptp(column)
        assert values.min() >= 0
        assert column.min() - margin <= values.min() <= values.max() <= column.max() + margin
    assert stats.ks_2samp(points[:, 1], frame.iloc[:, 1]).statistic < bound


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("frame", [MIXED, COSTS], ids=["mixed", "costs"])
def test_mixed_units_and_heavy_tails(scheme, frame, caplog):
    result = rf.flow(frame, scheme, 50, keep_networks=isinstance(scheme, rf.Backward))
    assert "so all are standardised" in caplog.text
    assert_possible_and_alike(result.particles, frame)
    assert result.summary["mmd2"] < result.summary["mmd2_random_subset"] / 2
    # So few paths may well be learnt by heart, which the run then says of its new samples.
    # Free points may also miss the zeros.
    assert all(re.match("New samples|Most rows", text) for text in result.summary["warnings"])
    if isinstance(scheme, rf.Backward):
        assert_possible_and_alike(result.sample(500), frame, 0.2)


@pytest.mark.usefixtures("brief_verdict")
@pytest.mark.parametrize("scheme", ["backward", "particle"])
def test_a_narrow_column_keeps_its_law_even_without_walls(scheme):
    raw = Samples(points=MIXED, standardize=False, within_range=False)
    shares = rf.flow(raw, scheme, 50).particles[:, 1]
    assert stats.ks_2samp(shares, MIXED.share).statistic < 0.3


def test_a_given_tau_is_obeyed_and_its_poor_result_is_called_poor():
    raw = Samples(points=MIXED, standardize=False, within_range=False)
    result = rf.flow(raw, "particle", 50, tau=6000, schedule=rf.Constant())
    assert set(result.metrics["tau"][1:-1]) == {6000}
    assert "outside the data's range in" in result.summary["warnings"][0]
    assert "result is poor" in result.summary["warnings"][-1]


def test_only_files_and_frames_with_unequal_columns_are_standardised():
    assert Samples(points=MIXED).load(1).units
    assert Samples(points=MIXED.to_numpy()).load(1).units is None
    assert Samples(points=pd.DataFrame(cloud(50, 2) * torch.tensor([1, 3]))).load(1).units is None


@pytest.mark.parametrize(("rows", "count"), [(300, 30), (9000, 600)])
def test_the_typical_random_subset(rows, count):
    y = cloud(rows, 3) ** 3
    found = rf.flow(y, "minimize", count, t_end=1).summary["mmd2_random_subset"]
    costs = torch.cat([torch.cdist(part, y).mean(1) for part in y.split(1000)])
    subsets = (cloud(rows, 1, seed)[:, 0].argsort()[:count] for seed in range(1, 100))
    values = [costs[s].mean() - (naive.mean_cost(y[s], y[s]) + costs.mean()) / 2 for s in subsets]
    assert found == pytest.approx(np.median(values), rel=0.2)


def test_a_flow_says_why_it_stopped(train, no_figures):
    MIXED.to_csv("t.csv", index=False)
    flow = ["target=file", "target.path=t.csv", "scheme=particle", "n_particles=10", "logger=none"]
    printed = train(*flow, "hydra.run.dir=run").out
    assert printed.startswith("Converged at") and "a typical random subset" in printed
    converged = summary("run")
    assert (converged["stop_reason"], converged["time"] < converged["t_end"]) == ("converged", True)
    train("resume=run")
    assert summary("run")["steps"] == converged["steps"]
    assert train("resume=run", "t_end=300").out.startswith("Reached t = 300")
    assert summary("run")["stop_reason"] == "t_end"
    assert Path("run/particles.csv").read_text().startswith("income,share\n")


def test_free_points_that_lose_a_columns_zeros_say_so():
    dice = np.random.default_rng(0)
    frame = pd.DataFrame(dice.normal(size=(2000, 4)), columns=[*"abcd"])
    frame["claim"] = dice.lognormal(size=2000) * (dice.random(2000) < 0.08)
    doubts = " ".join(rf.flow(frame, "minimize", 100).summary["warnings"])
    assert "'claim', but" in doubts and "scheme=select" in doubts
