"""On a device that has CUDA's rules. No real GPU has run these."""

from itertools import pairwise
from unittest.mock import patch

import pytest
import torch
from lightning.pytorch import Callback
from torch.utils._python_dispatch import TorchDispatchMode

import rieszflow as rf
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.cli import check
from rieszflow.pairsums.blocked import Blocked
from rieszflow.pairsums.sliced import Sliced
from rieszflow.solvers.training.trained_step import TrainedStep
from tests import naive
from tests.cli.gpu_cases import BASE, CASES, GIVEN, PAIRED, later_end, write_files
from tests.naive import cloud, relative_error, with_gradients
from tests.own_code import Fitted
from tests.processes import on_two_ranks
from tests.simulated_gpu import simulated_gpu, tensors_in

pytestmark = pytest.mark.usefixtures("no_rendering", "brief_verdict")
ON_GPU = {"accelerator": "gpu"}


@pytest.fixture
def gpu():
    with simulated_gpu() as device:
        yield device


class Disc(rf.extend.Domain):
    def project(self, x):
        return x / x.norm(dim=1, keepdim=True).clamp_min(1)


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x + torch.ones(3),
        lambda x: x.numpy(),
        lambda x: torch.ones(3)[x.long()],
        lambda x: torch.zeros(()).add_(x.sum()),
        lambda x: torch.randn(3, device=x.device, generator=torch.Generator()),
        lambda x: torch.distributed.all_reduce(x.cpu()),
    ],
)
def test_the_device_refuses_what_cuda_refuses(gpu, fault):
    with pytest.raises((RuntimeError, TypeError), match="device"):
        fault(torch.ones(3).cuda())


def test_the_device_counts(gpu):
    x = torch.ones(3).cuda() * torch.tensor(2.0)
    assert (x.sum().item(), x[x > 0].tolist(), x.device.type) == (6, [2, 2, 2], "cuda")
    assert gpu.counts == {"uploads": 1, "waits": 3}


@pytest.mark.parametrize("name", CASES)
def test_it_trains_resumes_and_samples(name, gpu, train, tmp_path):
    write_files(tmp_path)
    result = train(*f"{BASE} {CASES[name]} hydra.run.dir=run".split())
    assert result.status == 0, result.err
    resumed = rf.resume("run", later_end(name))
    assert resumed.summary["device"] == "cuda" and resumed.particles.isfinite().all()
    if resumed.summary["scheme"] in ("backward", "forward", "generative"):
        assert rf.load("run").sample(5, given=GIVEN.get(name)).isfinite().all()


def test_two_ranks_train_and_resume(tmp_path):
    """Each case has other collectives. Kernels and experiments would only repeat them."""
    write_files(tmp_path)
    names = [*PAIRED, "curve", "posterior", "images"]
    on_two_ranks("tests.cli.two_gpu_ranks", *names, cwd=tmp_path)
    for name in names:
        result = rf.load(tmp_path / name)
        assert result.summary["steps"] > 1 and result.particles.isfinite().all()
    assert rf.load(tmp_path / "posterior").sample(5, given=0.5).isfinite().all()


def test_the_check_finds_the_device_like_the_cpu(gpu, program):
    result = program(check.main)
    lines = [line for line in result.out.splitlines() if "cuda:0" in line]
    assert result.status == 0 and len(lines) > 10, result.out


def test_the_check_reports_a_broken_device(gpu, program, monkeypatch):
    cases = {
        "a": (lambda on: torch.ones(1) + (on.type == "cuda"), 0.1),
        "b": (lambda on: torch.ones(2).to(on) + torch.ones(2), 1),
    }
    monkeypatch.setattr("rieszflow.cli.device_cases._CASES", cases)
    result = program(check.main)
    assert result.status == 1 and "DIFFERS" in result.out and "FAILED: RuntimeError" in result.out


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("r", [0.5, 1])
def test_close_and_coincident_pairs_without_a_look(gpu, dtype, r):
    x = cloud(30, 40).to(dtype)
    y = torch.cat([x[:10], x[10:20] + 1e-4 * cloud(10, 40, 1).to(dtype), x[20:] + 1])
    found = with_gradients(rf.mmd2, x.cuda(), y.cuda(), r=r)
    for ours, truth in zip(
        found, with_gradients(naive.mmd2, x.double(), y.double(), r=r), strict=True
    ):
        assert relative_error(ours.cpu(), truth) < 1e-5


FACE = rf.Mesh(vertices=[[0, 0], [1, 0], [0, 1]], faces=[[0, 1, 2]])


@pytest.mark.parametrize(
    ("scheme", "dim", "options", "most"),
    [
        *((kind, dim, {}, 0) for kind in (rf.Backward, rf.Forward) for dim in (1, 2, 40)),
        *((kind, 3, {"init": rf.measures.Dirac()}, 0) for kind in (rf.Backward, rf.Forward)),
        (rf.Backward, 40, {"kernel": rf.kernels.Laplace(), "network": Fitted(40)}, 0),
        (rf.Backward, 2, {"network": None}, 4),
        (rf.Backward, 2, {"network": "mlp"}, 12),
        (rf.Backward, 2, {"method": "fast"}, 1),
        (rf.Backward, 5, {"method": "sliced"}, 0),
        *((rf.Backward, 2, {"domain": own}, 0) for own in (rf.Sphere(), rf.Box(), Disc())),
        (rf.Backward, 2, {"domain": FACE}, 2),
        (rf.Generative, 2, {}, 0),
        (rf.Generative, 6, {"functional": rf.Sinkhorn()}, 0),
        (rf.Generative, 2, {"given": cloud(60, 1, 1)}, 0),
    ],
)
def test_the_waits_of_an_update(gpu, scheme, dim, options, most, monkeypatch):
    """Beside the one in every ten that logs its loss."""
    waits, begin = [], TrainedStep.on_train_batch_start

    def counting(module, batch, index):
        waits.append((index, gpu.counts["waits"]))
        begin(module, batch, index)

    monkeypatch.setattr(TrainedStep, "on_train_batch_start", counting)
    optimizer = None if options.get("network", "") in (None, "mlp") else "adam"
    scheme = scheme(training={"iterations": 4, "first_iterations": 4, "optimizer": optimizer})
    rf.flow(
        cloud(60, dim),
        scheme,
        20,
        tau=0.005,
        t_end=0.01,
        trainer=ON_GPU | {"log_every_n_steps": 9999},
        **options,
    )
    assert max(b - a for (_, a), (index, b) in pairwise(waits) if index) <= most


def test_stippling_is_not_quadratic_on_a_gpu(gpu):
    result = rf.flow(cloud(30_000, 2), "minimize", 10_000, t_end=1, trainer=ON_GPU)
    assert (result.summary["backend"], result.summary["device"]) == ("fast", "cuda")


def test_a_run_that_moves_to_a_gpu_chooses_its_sums_again(tmp_path, caplog):
    options = {"t_end": 0.1, "trainer": {"accelerator": "auto"}, "output_dir": tmp_path}
    with patch("torch.cuda.is_available", lambda: False):
        assert rf.flow(cloud(30, 2), "particle", 9, **options).summary["backend"] == "fused"
    with simulated_gpu():
        assert rf.resume(tmp_path, 0.2).summary["backend"] == "blocked"
    assert "began on cpu, and goes on on cuda" in caplog.text


def test_scaled_gradients_are_unscaled_before_they_are_clipped(gpu):
    norms = []

    def look(optimizer, arguments, options):
        own = [p.grad.norm() for group in optimizer.param_groups for p in group["params"]]
        norms.append(float(torch.stack(own).norm() / getattr(optimizer, "grad_scale", 1)))

    class Watch(Callback):
        def on_train_start(self, trainer, module):
            if module.stage == "mixture":
                trainer.optimizers[0].register_step_pre_hook(look)

    scheme, trainer = rf.Generative(training={"iterations": 2}), ON_GPU | {"precision": "16-mixed"}
    rf.flow(
        cloud(60, 2),
        scheme,
        9,
        given=cloud(60, 1, 1),
        t_end=4,
        trainer=trainer,
        callbacks=[Watch()],
    )
    assert 0.05 < min(norms) <= max(norms) < 1.001


def test_exact_sums_take_few_operations_and_few_passes_over_the_pairs():
    class Counting(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, arguments=(), options=None):
            result = operation(*arguments, **(options or {}))
            if not operation.is_view:
                traffic.append(sum(own.nbytes for own in tensors_in([arguments, result])))
            return result

    sums, traffic = Blocked(rf.Riesz()), []
    points, target = Cloud.uniform(cloud(500, 2).float()), Measure.uniform(cloud(500, 2, 1))
    sums.discrepancy(points, target)
    with Counting():
        sums.discrepancy(points, target)
    assert len(traffic) < 60 and sum(traffic) < 56 * 2 * 500**2


def test_sliced_sums_do_not_wait_for_their_directions(gpu):
    sums, points = Sliced(rf.Riesz(), 8), Cloud.uniform(cloud(50, 5).cuda())
    gpu.counts.clear()
    sums.interaction(points)
    assert +gpu.counts == {}
