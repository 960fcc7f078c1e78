"""Conditional flows against posteriors in closed form."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from scipy import stats

import rieszflow as rf
from rieszflow.applications.samplers.calibration import Calibration
from rieszflow.applications.tables.conditions import Conditions
from rieszflow.applications.tables.observations import observed_sheet
from tests.own_code import MeanOverTime
from tests.processes import summary

SHORT, QUICK = (rf.Generative(training={"iterations": count}) for count in (60, 20))
pytestmark = pytest.mark.usefixtures("no_figures", "brief_verdict")


def assert_covers(result, theta, x):
    low, high = np.quantile(result.sample(200, given=x), [0.05, 0.95], 1)
    assert ((low < theta) & (theta < high)).mean(0) == pytest.approx(0.9, abs=0.03)
    assert result.summary["warnings"] == []


def test_a_correlated_gaussian():
    dice, mixing = np.random.default_rng(0), np.array([[1.0, 1.0], [0.2, -0.1]])
    theta = dice.normal(size=(6000, 2))
    x = theta @ mixing.T + 0.3 * dice.normal(size=theta.shape)
    result = rf.flow(theta[:4000], SHORT, given=x[:4000], t_end=4)
    covariance, seen = np.linalg.inv(np.eye(2) + mixing.T @ mixing / 0.09), np.array([1.0, 0.2])
    new = result.sample(8000, given=seen).numpy()
    assert new.mean(0) == pytest.approx(covariance @ mixing.T @ seen / 0.09, abs=0.07)
    assert np.cov(new.T) == pytest.approx(covariance, abs=0.07)
    assert_covers(result, theta[4000:], x[4000:])


def test_a_skewed_rate_from_a_count():
    dice = np.random.default_rng(0)
    theta = dice.gamma(1.5, 2, (6000, 1))
    x = dice.poisson(theta)
    result = rf.flow(theta[:4000], SHORT, given=x[:4000], domain=rf.Box(low=0), t_end=4)
    for count in (0, 4):
        new = result.sample(4000, given=count).flatten()
        assert stats.kstest(new, stats.gamma(1.5 + count, scale=2 / 3).cdf).statistic < 0.06
        assert new.min() > 0
    assert_covers(result, theta[4000:], x[4000:])


def test_the_riesz_steps_skew_what_one_gaussian_cannot():
    dice = np.random.default_rng(0)
    x = dice.normal(size=(3000, 3))
    scheme = rf.Generative(components=1, training={"iterations": 120})
    theta, everywhere = x + dice.gamma(2, size=x.shape), rf.Box(low=-np.inf)
    result = rf.flow(theta, scheme, given=x, domain=everywhere, t_end=28)
    assert result.summary["warnings"] == []
    fresh = dice.normal(size=(4000, 3))
    new = result.sample(1, given=fresh)[:, 0].numpy() - fresh
    grid = np.linspace(-2, 8, 1000)
    gaussian = np.abs(stats.gamma(2).cdf(grid) - stats.norm(2, 2**0.5).cdf(grid)).max()
    assert max(stats.kstest(own, stats.gamma(2).cdf).statistic for own in new.T) < gaussian / 2


def test_two_modes_from_a_square():
    dice = np.random.default_rng(0)
    theta = dice.uniform(-2, 2, (6000, 1))
    x = dice.normal(theta**2, 0.2)
    result = rf.flow(theta[:4000], SHORT, given=x[:4000], domain=rf.Box(low=-2, high=2), t_end=4)
    grid, new = np.linspace(-2, 2, 4001), result.sample(4000, given=1.5).flatten()
    masses = stats.norm.pdf(1.5, grid**2, 0.2).cumsum()
    assert stats.kstest(new, lambda t: np.interp(t, grid, masses / masses[-1])).statistic < 0.07
    assert (new.abs() < 0.8).double().mean() < 0.01
    assert_covers(result, theta[4000:], x[4000:])


@pytest.fixture(scope="module")
def plants():
    """The height follows from the soil, and from the logarithm of the rain."""
    dice = np.random.default_rng(0)
    table = pd.DataFrame(
        {"soil": dice.choice(["clay", "sand"], 2000), "rain": dice.lognormal(9, 3, 2000)}
    )
    table["height"] = dice.normal(np.log(table.rain) + 10 * (table.soil == "clay"), 0.5)
    return table, rf.flow(table, QUICK, given=["soil", "rain"], t_end=4)


def test_categories_and_heavy_tails_are_matched_by_name(plants):
    seen = pd.DataFrame({"note": ["a", "b"], "rain": np.exp([4, 12]), "soil": ["clay", "sand"]})
    assert plants[1].sample(2000, given=seen).mean(1).flatten().tolist() == pytest.approx(
        [14, 12], abs=0.3
    )
    one = [plants[1].sample(5, given=x) for x in (seen[:1], seen.iloc[0], ["clay", np.exp(4)])]
    assert one[0].shape == (5, 1)
    assert torch.equal(one[0], one[1]) and torch.equal(one[0], one[2])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "given is required.*'soil', 'rain'"),
        ({"soil": "clay"}, r"given lacks \['rain'\]"),
        (["clay", 1, 2], "has 3 values an observation"),
        (["loam", 1], "'soil' is 'loam'"),
        (["clay", None], "'rain' is missing"),
        (["clay", "wet"], "'rain' is missing or no finite number"),
        ([["clay", 1], ["sand"]], "different lengths"),
    ],
)
def test_a_bad_condition_is_refused_by_name(plants, given, message):
    with pytest.raises(rf.InputError, match=message):
        plants[1].sample(3, given=given)


def test_numbers_with_units_are_not_silently_categories(caplog):
    Conditions.of(observed_sheet({"mass": [f"{k} kg" for k in range(40)]}, is_many=True))
    assert "'mass' has 40 different texts" in caplog.text


def test_both_spellings_of_an_accent_are_one_category():
    conditions = Conditions.of(observed_sheet(["caf\u00e9", "cafe\u0301", "tea"], is_many=True))
    assert conditions.values.flatten().tolist() == [0, 0, 1]
    assert conditions.encode("cafe\u0301").item() == 0
    stored = Conditions.restored(**conditions.stored() | {"levels": {0: ["cafe\u0301", "tea"]}})
    assert stored.encode("cafe\u0301").item() == 0


def test_only_a_far_condition_gets_a_warning(plants, caplog):
    plants[1].sample(1, given=plants[0][:500])
    assert caplog.text == ""
    plants[1].sample(1, given=["clay", 1e14])
    assert "far outside the training data in 'rain'" in caplog.text


def test_intervals_that_are_too_narrow_are_said_to_be():
    truths = np.random.default_rng(0).normal(size=(1000, 2))
    (doubt,) = Calibration(["right", "narrow"], stats.norm.cdf(truths / [1, 0.7]), 0.0).doubts()
    assert "for 'narrow'" in doubt and "right" not in doubt


def test_an_own_embedding_gets_each_series_in_its_shape_and_is_stored(tmp_path):
    dice = np.random.default_rng(0)
    theta = dice.normal(size=(1000, 1))
    x = dice.normal(theta[..., None], 1, (1000, 25, 1))
    scheme = rf.Generative(embedding=MeanOverTime, training=QUICK.training)
    new = rf.flow(theta, scheme, given=x, t_end=4, output_dir=tmp_path).sample(2000, given=x[0])
    assert [float(new.mean()), float(new.std())] == pytest.approx(
        [x[0].sum() / 26, 26**-0.5], abs=0.1
    )
    with pytest.raises(rf.InputError, match="trust"):
        rf.load(tmp_path).sample(1, given=x[0])
    for opened in (rf.load(tmp_path, trust=True), rf.load(tmp_path, embedding=MeanOverTime)):
        assert torch.equal(opened.sample(2000, given=x[0]), new)


def test_from_a_table_of_simulations_to_samples_and_a_corner_plot(train, sample, plants):
    plants[0].assign(width=plants[0].height / 2).to_csv("t.csv", index=False, sep=";", decimal=",")
    Path("seen (1).csv").write_text("Rain,SOIL\n100,sand\n5000,clay\n")
    keys = ["target=file", "target.path=t.csv", "target.given=[soil,rain]", "logger=none"]
    assert "needs scheme=generative" in train(*keys).err
    assert (
        "90% intervals cover"
        in train(*keys, "scheme=generative", "training.iterations=5", "hydra.run.dir=run").out
    )
    assert summary("run")["energy_score"] > 0 and Path("run/calibration.png").exists()
    assert sample("run=run", "n=3", "given=seen (1).csv", "out=new.csv").status == 0
    new = pd.read_csv("new.csv")
    assert (list(new), new.observation.tolist()) == (
        ["observation", "height", "width"],
        [1, 1, 1, 2, 2, 2],
    )
    assert sample("run=run", "n=3", "given=seen (1).csv", "out=new.npy").status == 0
    assert np.allclose(np.load("new.npy"), new.to_numpy()[:, 1:].reshape(2, 3, 2))
    assert sample("run=run", "given={soil:clay,rain:300}", "out=corner.png").status == 0
    assert Image.open("corner.png").width > 300
    assert "a corner plot shows one" in sample("run=run", "given=seen (1).csv", "out=c.png").err
    Path("bad.csv").write_text("rain,soil\n100,sand\n200,clay\ninf,clay\n")
    refusal = sample("run=run", "given=bad.csv", "out=bad.npy").err
    assert "row 4" in refusal and "mend it" in refusal and "drop_bad_rows" not in refusal


@pytest.fixture(scope="module")
def shifted():
    dice = np.random.default_rng(0)
    theta = dice.normal(size=500)
    x = theta + 0.3 * dice.normal(size=500)
    return theta, x, rf.flow(theta, QUICK, given=x, t_end=4)


def test_each_observation_has_its_own_noise(shifted):
    _, x, result = shifted
    looped = np.array([result.sample(1, given=own).item() for own in x[:100]])
    assert np.std(looped - x[:100] / 1.09) == pytest.approx(0.29, abs=0.06)
    assert result.sample(1, given=x[0]).item() == looped[0]


def test_a_vector_of_one_observed_value_is_many_observations(shifted):
    _, x, result = shifted
    for given in (x[:300], x[:300].tolist(), pd.Series(x[:300]), torch.tensor(x[:300])):
        assert result.sample(2, given=given).shape == (300, 2, 1)


def test_the_edge_of_the_simulations_gets_no_atom_but_a_warning(shifted, caplog):
    theta, _, result = shifted
    result.sample(4000, given=1)
    assert caplog.text == ""
    new = result.sample(4000, given=4)
    assert len(new.unique()) > 3900 and new.max() <= theta.max()
    assert "beyond the training data's range" in caplog.text


@pytest.mark.parametrize("place", [0, 1])
def test_a_failed_simulation_is_dropped_if_that_is_allowed(shifted, place, caplog):
    theta, x = arrays = [own.copy() for own in shifted[:2]]
    arrays[place][7] = np.nan
    with pytest.raises(rf.InputError, match="drop_bad_rows=True"):
        rf.flow(theta, QUICK, given=x)
    target = rf.measures.Samples(
        points=theta, given=x, weights=np.ones(500), drop_bad_rows=True
    ).load(1)
    assert np.array_equal(target.kind.given.values[:, 0], np.delete(x, 7))
    assert "Dropped 1 of 500" in caplog.text


def test_a_parameter_over_six_decades_is_calibrated_at_each():
    dice = np.random.default_rng(0)
    theta = 10 ** dice.uniform(-6, 0, 3000)
    result = rf.flow(theta, SHORT, given=theta * dice.lognormal(0, 0.3, 3000), t_end=4)
    for seen in (1e-5, 1e-3, 0.1):
        logs = result.sample(4000, given=seen).log()
        assert (logs.mean(), logs.std()) == pytest.approx((np.log(seen), 0.3), abs=0.09)


def test_held_out_rows_choose_least_squares_for_a_linear_posterior(tmp_path):
    dice = np.random.default_rng(0)
    matrix, theta = dice.normal(size=(2, 5)), dice.normal(size=(3000, 5))
    seen = np.c_[theta @ matrix.T + dice.normal(0, 0.2, (3000, 2)), dice.normal(size=(3000, 10))]
    scheme = rf.Generative(training={"iterations": 60})
    result = rf.flow(theta, scheme, given=seen, t_end=4, output_dir=tmp_path)
    precision = np.eye(5) + matrix.T @ matrix / 0.04
    means = np.linalg.solve(precision, matrix.T @ seen[:40, :2].T / 0.04).T
    errors = rf.load(tmp_path).sample(4000, given=seen[:40]).mean(1).numpy() - means
    # Least squares with 13 inputs and 5 outputs have a mean KL of about 13 · 5 / 2n.
    assert (errors @ precision * errors).sum(1).mean() / 2 < 2 * 65 / (2 * 3000)
    assert result.summary["start"] == "least squares"
