"""`sample` and `push` where the steps' maps cannot carry other points than their own."""

import math
import shutil

import pytest
import torch
from sklearn.datasets import load_breast_cancer

import rieszflow as rf
from rieszflow.measures import Dirac, Gaussian, ImageSet
from tests.naive import cloud, relative_error
from tests.own_code import Slower

pytestmark = pytest.mark.usefixtures("brief_verdict", "no_rendering")
HARMONIC = rf.Potential(rf.exact.harmonic)


@pytest.mark.parametrize("scheme", ["backward", "forward", "particle"])
@pytest.mark.parametrize("dim", [2, 30])
def test_push_is_the_exact_map_of_a_potential(scheme, dim):
    rates, q = torch.linspace(0.2, 3, dim), cloud(50, dim, 1)
    well = rf.Potential(lambda x: (rates * x * x).sum(1) / 2)
    result = rf.flow(None, scheme, init=cloud(200, dim), functional=well, t_end=1)
    assert relative_error(result.push(q), q * (-rates).exp()) < 0.005


def test_points_take_the_users_own_step_sizes_again():
    result = rf.flow(None, init=cloud(20, 5), functional=HARMONIC, tau=0.5, t_end=1)
    assert relative_error(result.push(q := cloud(9, 5, 1)), q / 1.5**2) < 0.01


def test_pushed_points_feel_the_cloud_and_do_not_move_it():
    """Under a spring between all pairs, a point nears the cloud's mean at the rate 1."""
    spring = rf.Interaction(kernel=rf.kernels.Radial(lambda s: s**2 / 2))
    x, q = cloud(30, 6), cloud(300, 6, 1) + 2
    result = rf.flow(None, init=x, functional=spring, t_end=1)
    assert relative_error(result.push(q), x.mean(0) + (q - x.mean(0)) / math.e) < 0.01


def test_new_samples_of_digits_are_digits(tmp_path):
    digits = ImageSet(count=12)
    result = rf.flow(digits, "backward", 12, init=Dirac(), network="local", output_dir=tmp_path)
    assert result.summary["sample_by"] == "steps" and "take the steps themselves" in repr(result)
    gaps = torch.cdist(new := result.sample(12), digits.load(12).measure.points)
    assert gaps.amin(1).max() < 0.01 and len(gaps.argmin(1).unique()) == 12
    assert rf.load(tmp_path).sample(12).equal(new)


def test_new_samples_of_a_wide_table_have_its_law():
    y = torch.tensor(load_breast_cancer().data)
    result = rf.flow(y := (y - y.mean(0)) / y.std(0), "backward", 100, t_end=500)
    assert rf.mmd2(result.sample(500), y) < result.summary["mmd2_independent"]


def test_a_run_without_maps_gives_samples_too():
    result = rf.flow(None, "particle", 9, init=Gaussian(), functional=HARMONIC, t_end=1)
    assert result.sample(4000).std().item() == pytest.approx(1 / math.e, rel=0.03)


def test_what_cannot_be_right_is_refused():
    own = rf.flow(None, rf.Backward(step=Slower), init=cloud(20, 2), tau=0.1, t_end=0.1)
    with pytest.raises(rf.InputError, match=r"maps that fail on such points.*your own"):
        own.push(cloud(3, 2) + 50)
    options = {"functional": rf.PorousMedium(), "tau": 0.1, "t_end": 0.1, "keep_networks": False}
    with pytest.raises(rf.InputError, match="need its maps"):
        rf.flow(None, "backward", 9, **options).sample(3)


def test_our_own_potential_needs_no_trust(tmp_path, train):
    rf.flow(None, init=cloud(9, 2), functional=HARMONIC, t_end=0.1, output_dir="run")
    assert torch.allclose(
        rf.load("run").velocity([[1.0, 2.0]]), -torch.tensor([[1.0, 2.0]]).double()
    )
    assert train("resume=run", "t_end=0.2").status == 0
    assert "give resume" in train("trust=true").err


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("other/checkpoint/networks/0000002.pt", "networks/0000002.pt"),
        ("run/checkpoint/networks/0000001.pt", "networks/0000002.pt"),
        ("other/checkpoint/measures.pt", "measures.pt"),
        ("other/checkpoint/state.pt", "state.pt"),
    ],
)
def test_a_file_from_another_run_or_step_is_named(tmp_path, source, name):
    for seed, folder in enumerate(("run", "other")):
        rf.flow(None, "backward", 99, tau=0.1, t_end=0.2, seed=seed, output_dir=tmp_path / folder)
    shutil.copy(tmp_path / source, tmp_path / "run/checkpoint" / name)
    with pytest.raises(rf.InputError, match=f"{name} belongs to another run"):
        rf.load(tmp_path / "run").sample(5)
