"""`push` and `velocity` of a result, against exact maps and naive sums."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import torch

import rieszflow as rf
from tests.naive import cloud

WELL = rf.Potential(lambda x: x.square().sum(1) / 2)
X, Y, PROBES = cloud(60, 2), cloud(30, 2, 1) + 1, cloud(9, 2, 2) / 2


def pull(x, y):
    return torch.nn.functional.normalize(y - x[:, None], dim=2).mean(1)


@pytest.mark.parametrize("scheme", ["backward", "forward"])
def test_push_is_the_exact_map_of_a_well(scheme):
    options = {"functional": WELL, "schedule": rf.Adaptive(0.003), "t_end": 1, "save_at": [0.4]}
    result = rf.flow(None, scheme, init=X, **options)
    assert (result.push(PROBES) - PROBES / math.e).abs().max() < 0.02
    assert (result.push(PROBES, 0.4) - PROBES * math.exp(-0.4)).abs().max() < 0.02
    assert torch.equal(result.push(PROBES, 0), PROBES)
    assert torch.allclose(result.push(X[:2] + 30), (X[:2] + 30) / math.e, rtol=0.01)


@pytest.mark.parametrize("network", [None, "mlp"])
@pytest.mark.parametrize("kind", [rf.Backward, rf.Forward])
def test_pushing_the_start_repeats_the_run(kind, network):
    result = rf.flow(Y, kind(training={"iterations": 10}), init=X, t_end=0.5, network=network)
    reads_z = network and kind is rf.Backward
    assert torch.allclose(result.push(X, seed=3), result.particles, atol=0.01 if reads_z else 1e-4)


def test_an_atom_is_split_by_the_seed():
    result, atom = rf.flow(None, "backward", 100, t_end=0.1), torch.zeros(200, 2)
    radius = result.push(atom).norm(dim=1).mean()
    assert radius.item() == pytest.approx(result.particles.norm(dim=1).mean().item(), rel=0.1)
    assert not torch.equal(result.push(atom), result.push(atom, seed=1))


def test_velocity_is_the_force_of_the_cloud_at_that_time():
    result = rf.flow(Y, "particle", init=X, t_end=1, save_at=[0.3])
    many, then = cloud(2500, 2, 4), result.trajectory[result.times == 0.3][0]
    assert torch.allclose(result.velocity(many, 0.3), pull(many, Y) - pull(many, then), atol=1e-3)
    assert torch.allclose(result.velocity(X, 0), pull(X, Y) - pull(X, X), atol=1e-3)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    "functional",
    [
        rf.Discrepancy(rf.kernels.Gaussian()),
        rf.Sinkhorn(),
        rf.Interaction(rf.kernels.Log()) + rf.Potential(lambda x, t: (t * x).sin().sum(1)),
        rf.PairEnergy(lambda x, y: (x - y).square().sum(1).add(1).log()),
    ],
    ids=lambda functional: type(functional).__name__,
)
@pytest.mark.usefixtures("brief_verdict")
def test_at_the_particles_it_is_their_own_velocity(functional, dim):
    x, y = X[:, :dim], Y[:, :dim]
    result = rf.flow(y, "particle", init=x, functional=functional, tau=0.01, t_end=0.02)
    own = rf.Energy(functional, y).velocity(result.particles, 0.02)
    assert (result.velocity(result.particles) - own).norm() < 0.03 * own.norm()


def test_a_loaded_run_in_the_users_units_and_columns(tmp_path, sample, no_rendering):
    scale = np.array([1000, 0.01])
    y, x = (pd.DataFrame(own.numpy() * scale, columns=["a", "b"]) for own in (Y, X))
    rf.flow(y, init=x, tau=0.01, t_end=0.02, output_dir=(folder := tmp_path / "run"))
    result, swapped = rf.load(folder), x[["b", "a"]]
    assert np.allclose(result.push(swapped) / scale, result.particles / scale, atol=1e-4)
    moved = (result.trajectory[1] - result.trajectory[0]).numpy() / 0.01
    assert np.allclose(result.velocity(swapped, 0).numpy() / scale, moved / scale, atol=0.05)
    swapped.to_csv(file := tmp_path / "mine.csv", index=False)
    sample(f"run={folder}", f"points={file}")
    assert np.allclose(np.load(folder / "pushed.npy"), result.push(x))
    assert sample(f"run={folder}", f"points={file}", "n=5", "overwrite=true").status != 0


def test_on_the_globe_the_velocity_is_in_degrees():
    places = pd.DataFrame((20 * Y).numpy(), columns=["latitude", "longitude"])
    start = pd.DataFrame((20 * X).numpy(), columns=places.columns)
    result = rf.flow(places, "particle", init=start, domain=rf.Sphere(), tau=1e-3, t_end=1e-3)
    moved = (result.particles - result.trajectory[0]) / 1e-3
    assert (result.velocity(start, 0) - moved).norm() < 0.01 * moved.norm()


def test_a_lambda_is_given_again(tmp_path, no_rendering):
    result = rf.flow(None, "particle", init=X, functional=WELL, t_end=0.1, output_dir=tmp_path)
    for other in (rf.load(tmp_path), pickle.loads(pickle.dumps(result))):
        with pytest.raises(rf.InputError, match=r"functional=… to rieszflow\.load"):
            other.velocity(X)
    assert torch.allclose(rf.load(tmp_path, functional=WELL).velocity(PROBES), -PROBES)


def test_questions_without_an_answer():
    result = rf.flow(Y, "particle", init=X, t_end=0.1)
    for ask, cause in [
        (lambda: rf.flow(Y, "minimize", 5).push(X), "no flow of free points"),
        (lambda: rf.flow(Y, rf.Particle(0.5), 5, t_end=0.1).sample(3), "steps are your own"),
        (lambda: result.velocity(X[:, :1]), "1 columns, and the flow 2"),
        (lambda: result.velocity([[0, math.nan]]), r"points\[0, 1\] is nan"),
        (lambda: result.velocity(X, 5), "runs from 0 to 0.1"),
    ]:
        with pytest.raises(rf.InputError, match=cause):
            ask()


def test_a_flow_says_that_it_has_no_gradient(caplog):
    width = torch.ones((), requires_grad=True)
    for options in (
        {"init": X.clone().requires_grad_()},
        {"init": X, "functional": rf.Potential(lambda x: width * x.square().sum(1))},
        {"init": X, "kernel": rf.kernels.Radial(lambda s: (-s / width).exp())},
    ):
        caplog.clear()
        with torch.no_grad():
            rf.flow(None, "particle", t_end=0.05, **options)
        assert "Energy.velocity" not in caplog.text
        rf.flow(None, "particle", t_end=0.05, **options)
        assert caplog.text.count("Energy.velocity") == 1
