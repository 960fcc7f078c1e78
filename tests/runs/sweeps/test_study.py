"""Convergence studies, on flows whose orders are known."""

import csv
from pathlib import Path

import numpy as np
import pytest

import rieszflow as rf
from rieszflow.runs.sweeps.comparison import compare
from rieszflow.runs.sweeps.orders import order_of_gaps
from tests.processes import wandb_records

pytestmark = pytest.mark.usefixtures("no_figures", "brief_verdict")
START, TARGET = np.linspace(2, 3, 100), np.random.default_rng(0).normal(size=2000)
SCHEMES = ("backward", "forward", "particle")


def study(folder, settings, **shared):
    for place, own in enumerate(settings):
        rf.flow(**shared | own, keep_networks=False, output_dir=folder / str(place))
    return compare(folder), [*csv.DictReader((folder / "convergence.csv").open(encoding="utf-8"))]


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_the_finest_run_does_not_bias_the_order(order):
    sizes = np.array([0.1, 0.07, 0.03, 0.02])
    errors = 3 * sizes**order
    assert order_of_gaps(sizes, -np.diff(errors), False) == pytest.approx(order, 1e-3)
    noisy = np.hypot(errors[:-1], errors[1:])
    assert order_of_gaps(sizes, noisy, True) == pytest.approx(order, 1e-3)


def test_each_scheme_is_of_first_order_with_the_exact_flow_and_without(tmp_path, no_rendering):
    grid = [{"scheme": scheme, "tau": tau} for scheme in SCHEMES for tau in (0.4, 0.2, 0.1)]
    shared = {"target": TARGET, "init": START, "schedule": rf.Constant(), "t_end": 2}
    text, exact = study(tmp_path / "known", grid, **shared)
    # No run knows the exact flow of a sum.
    _, finer = study(tmp_path / "unknown", grid, **shared, functional=1 * rf.Discrepancy())
    assert {row["reference"] for row in exact} == {"the exact flow"} and text.count("Order in") == 3
    (reference,) = {row["reference"] for row in finer}
    assert "finer runs" in reference
    for known, unknown in zip(exact, finer, strict=True):
        assert [float(known["order"]), float(unknown["order"])] == pytest.approx([1, 1], abs=0.15)
        assert float(unknown["error"]) == pytest.approx(float(known["error"]), rel=0.2)


@pytest.mark.parametrize("functional", [rf.Discrepancy(), 1 * rf.Discrepancy()])
def test_independent_particles_have_the_rate_one_half(functional, tmp_path, no_rendering):
    grid = [{"n_particles": count, "seed": seed} for count in (10, 100, 1000) for seed in range(6)]
    shared = {"target": TARGET, "scheme": "particle", "tau": 0.05, "t_end": 0.05}
    text, rows = study(tmp_path, grid, **shared, functional=functional, init=rf.measures.Uniform())
    assert float(rows[0]["order"]) == pytest.approx(0.5, abs=0.15) and "N^−0." in text
    assert float(rows[0]["error_low"]) < float(rows[0]["error"]) < float(rows[0]["error_high"])


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"target": TARGET[:20], "t_end": 0.4, "schedule": rf.Growing()}, "only the first step"),
        ({"init": [0.0], "t_end": 0.4}, "the error does not fall"),  # Its speeds are constant.
        ({"target": [0.0, 1.0], "schedule": rf.Constant()}, "Set t_end"),
    ],
)
def test_it_says_why_it_has_no_order(options, why, tmp_path, no_rendering):
    grid = [{"tau": tau} for tau in (0.2, 0.1, 0.05)]
    text, rows = study(tmp_path, grid, scheme="particle", n_particles=10, **options)
    assert why in text and why in rows[0]["remark"] and not rows[0]["order"]


def test_the_terminal_and_wandb_have_the_errors_to_the_flow_and_the_order(train):
    keys = ["target=none", "t_end=0.6", "n_particles=200", "r=1.5", "hydra.sweep.dir=grid"]
    out = train("-m", *keys, "tau=0.2,0.1,0.05").out
    errors = [float(line.split()[2]) for line in out.splitlines() if line.startswith("tau=")]
    assert errors[1:] == pytest.approx([0.63, 0.36], abs=0.03) and "Order in tau: 0.8" in out
    logged = [item for record in wandb_records("grid") for item in record.summary.update]
    (order,) = (item.value_json for item in logged if "order/tau" in (item.key, *item.nested_key))
    assert float(order) == pytest.approx(0.8, abs=0.1)
    assert Path("grid/convergence.pdf").read_bytes().startswith(b"%PDF")


def test_failed_runs_are_named_and_the_figures_are_written(train, no_rendering):
    keys = ["experiment=interaction", "scheme=particle", "n_particles=20", "logger=none"]
    result = train("-m", *keys, "r=1.5", "tau=0.2,0.1,-1", "hydra.sweep.dir=grid")
    assert "needs 3 values, but it has 2, and 1 of its 3 runs failed" in result.out
    assert "JKO" not in result.out
    assert all(Path("grid", name).exists() for name in ("convergence.pdf", "errors.pdf"))
