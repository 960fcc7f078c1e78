import numpy as np
import pytest
import torch
from sklearn.datasets import make_moons

import rieszflow as rf
from rieszflow.applications.samplers.muon import Muon
from tests.applications.samplers.test_new_images import TINY, bars
from tests.naive import cloud
from tests.own_code import Plain
from tests.processes import assert_same_run, summary

pytestmark = pytest.mark.usefixtures("no_rendering", "brief_verdict")
SMALL = {"network": {"width": 64}, "training": {"iterations": 100, "batch_size": 128}}


def test_the_flow_alone_turns_noise_into_two_moons():
    data, fresh = (make_moons(600, noise=0.05, random_state=seed)[0] for seed in (0, 1))
    result = rf.flow(data, rf.Generative(**SMALL), 100, functional=rf.Sinkhorn(), t_end=60)
    first, last = (rf.sinkhorn(result.sample(600, time=time), fresh) for time in (0, None))
    gaussian = np.random.default_rng(0).multivariate_normal(data.mean(0), np.cov(data.T), 600)
    assert last < min(first / 5, rf.sinkhorn(gaussian, fresh) / 3)
    assert result.summary["start"] == "noise" and result.summary["kept_step"] > 1
    assert result.summary["held_out_score_end"] < result.summary["held_out_score_start"] / 2
    assert "The flow took the held-out score from" in result.report()


@pytest.mark.parametrize(
    ("keys", "start"),
    [([], "noise"), (["functional=mmd"], "mixture"), (["scheme.components=2"], "mixture")],
)
def test_images_flow_from_noise_unless_a_mixture_is_asked_for(train, keys, start):
    images = ["target=image_folder", f"target.path={bars('scans')}", "scheme=generative", *TINY]
    assert train(*images, *keys, "t_end=4", "hydra.run.dir=run").status == 0
    assert train("resume=run", "t_end=12").status == 0
    assert summary("run")["start"] == start


@pytest.mark.parametrize("network", [{"width": 8}, Plain])
def test_it_resumes_to_the_same_bits(tmp_path, network):
    scheme = rf.Generative(network=network, training={"iterations": 3, "batch_size": 16})
    options = {"functional": rf.Sinkhorn(), "given": np.arange(60).astype(str).astype("U1")}
    for name, end in (("whole", 12), ("broken", 4)):
        rf.flow(cloud(60, 2), scheme, 9, t_end=end, output_dir=tmp_path / name, **options)
    rf.resume(tmp_path / "broken", 12, trust=True)
    assert_same_run(tmp_path / "whole", tmp_path / "broken")


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        (rf.Generative(components=3), {}, "no mixture"),
        ("generative", {"given": cloud(40, 1)}, "at most a category"),
        ("select", {}, "functional=mmd"),
        ("particle", {"kernel": rf.kernels.Laplace()}, "needs kernel=riesz"),
    ],
)
def test_what_cannot_take_it_is_refused(scheme, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.flow(cloud(40, 2), scheme, 9, functional=rf.Sinkhorn(), **options)


def test_muon_moves_along_the_orthogonal_factor_of_the_gradient():
    matrix, other = (torch.nn.Parameter(torch.zeros(5, 3)) for _ in range(2))
    matrix.grad = other.grad = cloud(5, 3).float()
    left, _, right = torch.linalg.svd(matrix.grad, full_matrices=False)
    Muon(torch.optim.AdamW([matrix, other]), [matrix]).step()
    assert torch.cosine_similarity(-matrix.flatten(), (left @ right).flatten(), 0) > 0.97
    torch.testing.assert_close(other.detach(), -1e-3 * other.grad.sign())
