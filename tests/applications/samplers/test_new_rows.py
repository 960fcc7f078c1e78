from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial import KDTree
from scipy.stats import ks_2samp
from sklearn.datasets import load_breast_cancer, make_moons

import rieszflow as rf
from rieszflow.applications.samplers.energy_score import energy_scores
from rieszflow.applications.samplers.networks.coordinates import Coordinates
from rieszflow.applications.samplers.networks.quantile_map import QuantileMap
from rieszflow.applications.samplers.two_sample import told_apart
from tests import naive
from tests.naive import cloud
from tests.own_code import Disc, Plain
from tests.processes import assert_same_run, summary

QUICK = rf.Generative(training={"iterations": 10})
pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize("kernel", [rf.Riesz(0.5), rf.Riesz(1.5), rf.RieszL1(1)])
def test_the_score_is_the_discrepancy_without_its_diagonal_and_constant(kernel):
    x, y, r, norm = cloud(6, 3), cloud(4, 3, 1), kernel.r, kernel.norm
    truth = naive.mean_cost(x, y, r, None, None, norm) - 0.6 * naive.mean_cost(
        x, x, r, None, None, norm
    )
    assert energy_scores(x[None], y[None], kernel).item() == pytest.approx(float(truth), rel=1e-4)


def test_the_flow_bends_one_gaussian_into_two_moons():
    data, fresh = (make_moons(2000, noise=0.05, random_state=seed)[0] for seed in (0, 1))
    result = rf.flow(data, rf.Generative(components=1, training={"iterations": 100}), t_end=250)
    start = np.random.default_rng(0).multivariate_normal(data.mean(0), np.cov(data.T), 2000)
    assert rf.mmd2(result.sample(2000), fresh) < rf.mmd2(start, fresh) / 4
    assert result.summary["kept_step"] > 1


@pytest.mark.usefixtures("brief_verdict")
def test_a_short_step_moves_the_samples_less():
    data = make_moons(2000, noise=0.05, random_state=0)[0]
    scheme = rf.Generative(components=1, training={"iterations": 50})
    short, long = (rf.flow(data, scheme, tau=tau, t_end=tau).trajectory for tau in (0.5, 50))
    assert 0 < 5 * (short[1] - short[0]).norm() < (long[1] - long[0]).norm()


def test_new_rows_of_a_real_table_are_neither_copies_nor_noise():
    table = load_breast_cancer(as_frame=True).data.sample(frac=1, random_state=0)
    result, unit = rf.flow(table[140:], QUICK), table.std().to_numpy()
    new, held, seen = (np.asarray(x) / unit for x in (result.sample(140), table[:140], table[140:]))
    assert rf.mmd2(new, held) < 1.5 * rf.mmd2(seen[:140], held)
    ours, theirs = (np.median(KDTree(seen).query(x)[0]) for x in (new, held))
    assert 0.7 < ours / theirs < 1.25
    assert result.summary["sample_novelty"] == pytest.approx(ours / theirs, abs=0.25)
    assert result.summary["warnings"] == []


def test_small_cells_are_trained_only_if_the_user_asks():
    plain, asked = (rf.flow(cloud(200, 2), scheme) for scheme in ("generative", QUICK))
    assert plain.summary["iterations"] == 0 < asked.summary["iterations"]
    assert "no flow was trained" in repr(plain)


def test_rows_keep_to_the_ranges_the_counts_the_levels_and_the_weights():
    dice = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "cost": dice.lognormal(8, 1, 2000) * (dice.random(2000) < 0.3),
            "visits": dice.poisson(40, 2000),
            "dose": dice.choice([0.1, 0.25, 0.7], 2000),
            "site": 3.5,
        }
    )
    weights = np.where(table.dose == 0.7, 4.0, 1.0)
    cost, visits, dose, site = rf.flow(table, QUICK, weights=weights).sample(4000).T
    assert cost.min() == 0 and cost.max() <= table.cost.max() * (1 + 1e-12)
    assert torch.equal(visits, visits.round())
    assert (set(dose.tolist()), set(site.tolist())) == ({0.1, 0.25, 0.7}, {3.5})
    assert (dose == 0.7).double().mean() == pytest.approx(2 / 3, abs=0.04)


@pytest.mark.parametrize("given", [None, ["kind"]])
@pytest.mark.usefixtures("brief_verdict")
def test_a_column_that_is_mostly_one_value_stays_so(tmp_path, given):
    dice = np.random.default_rng(0)
    table = pd.DataFrame(dice.normal(size=(3000, 6)), columns=[*"abcdef"])
    table["sum"] = table.a + table.b
    table["claim"] = dice.lognormal(0, 1.5, 3000) * (table.a + dice.normal(size=3000) > 0.7)
    table["hours"] = np.where(dice.random(3000) < 0.5, 37.5, dice.normal(35, 9, 3000))
    labelled = table.assign(kind="one") if given else table
    result = rf.flow(labelled, QUICK, given=given, output_dir=tmp_path / "run")
    rows = result.sample(6000, given=given and "one")
    assert torch.equal(rows, rf.load(tmp_path / "run").sample(6000, given=given and "one"))
    new = pd.DataFrame(rows.numpy(), columns=table.columns)
    assert (new.claim == 0).mean() == pytest.approx((table.claim == 0).mean(), abs=0.02)
    assert (new.hours == 37.5).mean() == pytest.approx(0.5, abs=0.03)
    assert max(ks_2samp(new[name], table[name]).statistic for name in table) < 0.04
    assert (new.claim > 0).corr(new.a) > (table.claim > 0).corr(table.a) / 2
    assert (new.a + new.b - new["sum"]).abs().median() < 1e-4


def test_margins_are_the_monotone_map_between_two_laws():
    normal, other = cloud(50_000, 2), cloud(50_000, 2, 1)
    margins = QuantileMap.between(normal, other.exp(), torch.tensor([1]))
    x = torch.linspace(-2, 2, 50).double()[:, None].repeat(1, 2)
    assert torch.equal(margins(x)[:, 0], x[:, 0])
    assert torch.allclose(margins(x)[:, 1], x[:, 1].exp(), rtol=0.05)
    assert margins(10 * x)[:, 1].diff().min() > 0


def test_smooth_bounds_are_undone_exactly():
    x, coordinates = cloud(50, 4).sigmoid(), Coordinates(4)
    low, high = (
        torch.tensor(b).double() for b in ([0, 0, -np.inf, -np.inf], [1, np.inf, 1, np.inf])
    )
    coordinates.fit(x, low, high)
    assert torch.allclose(coordinates.decode(coordinates.encode(x)), x, atol=1e-6)
    far = coordinates.decode(30 * cloud(50, 4, 1))
    assert ((low <= far) & (far <= high)).all()


@pytest.mark.parametrize("domain", [rf.Sphere(), Disc(radius=1), rf.Box(low=-1, high=1)])
@pytest.mark.usefixtures("brief_verdict")
def test_samples_lie_in_the_domain(domain):
    data = torch.nn.functional.normalize(cloud(200, 2), dim=1)
    new = rf.flow(data, QUICK, domain=domain).sample(500)
    assert (new.abs() if isinstance(domain, rf.Box) else new.norm(dim=1)).max() <= 1 + 1e-12


@pytest.mark.parametrize("network", [None, Plain])
@pytest.mark.usefixtures("brief_verdict")
def test_resumes_to_the_same_bits_and_leaves_no_trace(tmp_path, network):
    options, before = {"network": network, "tau": 4}, torch.get_rng_state()
    data, scheme = make_moons(600, random_state=0)[0], QUICK.model_copy(update={"components": 1})
    whole = rf.flow(data, scheme, t_end=28, output_dir=tmp_path / "whole", **options)
    rf.flow(data, scheme, t_end=4, output_dir=tmp_path / "broken", **options)
    rf.resume(tmp_path / "broken", 28, trust=True)
    assert_same_run(tmp_path / "whole", tmp_path / "broken")
    assert torch.equal(rf.load(tmp_path / "broken", trust=True).sample(9), whole.sample(9))
    assert torch.equal(before, torch.get_rng_state())


def test_the_command_gives_rows_under_the_columns_names(train, sample):
    Path("t.csv").write_text("=a,b\n" + "".join(f"{a},{b}\n" for a, b in cloud(80, 2).tolist()))
    keys = ["target=file", "target.path=t.csv", "scheme=generative", "training.iterations=2"]
    assert "times the D²" in train(*keys, "logger=none", "hydra.run.dir=run").out
    assert summary("run")["held_out_mmd2"] > 0
    assert sample("run=run", "n=5", "out=new.csv").status == 0
    assert Path("new.csv").read_text().splitlines()[0] == "'=a,b"
    assert "keeps only its best step" in sample("run=run", "time=1").err
    assert "without a condition" in sample("run=run", "given=1").err


def test_maps_that_carry_fresh_points_are_used_for_them():
    good = rf.flow(None, "backward", 500, t_end=0.1).summary
    assert good["sample_mmd2_ratio"] < 1 and good["sample_by"] == "maps"


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ("target=none", "give it a target"),
        ("target=diracs", "at least 10 rows"),
        ("functional=attraction", "functional=mmd"),
        ("network=conv", "needs a set of images"),
        ("domain=curve", "needs scheme=minimize"),
    ],
)
def test_refusals(train, choices, message):
    result = train("scheme=generative", choices, "logger=none")
    assert (result.status, message in result.err) == (2, True), result.err


def test_copies_of_repeated_rows_are_counted_and_warned_of():
    found = rf.flow(cloud(100, 5).repeat(20, 1), QUICK, t_end=4).summary
    assert found["sample_copies"] > 0.5 and "copies" in " ".join(found["warnings"])


def test_the_verdict_sees_a_relation_that_the_discrepancy_misses():
    frame = pd.DataFrame(cloud(2000, 6).numpy(), columns=[*"abcdef"])
    frame["ripple"] = np.sin(5 * frame.a)
    found = rf.flow(frame, QUICK.model_copy(update={"components": 1}), t_end=4).summary
    assert found["sample_mmd2_ratio"] < 3 and found["sample_auc"] > 0.75
    assert set(found["sample_telling_columns"]) == {"a", "ripple"}
    assert "'ripple'" in " ".join(found["warnings"])
    fair = told_apart(cloud(1000, 3), cloud(1000, 3, 1))
    assert abs(fair.auc - 0.5) < 3 * fair.error


def test_a_count_among_plain_numbers_is_no_identifier():
    years = np.arange(1700, 2000)
    rows = np.column_stack([years, np.random.default_rng(0).normal(years / 10)])
    new = rf.flow(rows, QUICK, t_end=1).sample(200)[:, 0]
    assert new.equal(new.round()) and 1700 <= new.min() < new.max() < 2000


def test_the_telling_column_of_a_wide_table_is_named():
    real, new = cloud(100, 320), cloud(100, 320, 1)
    new[:, 310] += 3
    assert told_apart(real, new).columns == [310]
