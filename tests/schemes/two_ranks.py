"""Run on two ranks: the gradient that DDP averages must equal one rank's. Then it runs a job."""

import gc
import sys

import torch
import torch.distributed as dist

import rieszflow as rf
from rieszflow.cli.deferred_imports import defer_unused_packages
from rieszflow.core.ranks import Ranks
from rieszflow.engine.controller import StepController
from rieszflow.functionals.base import Scene
from rieszflow.functionals.energy import Energy
from rieszflow.pairsums.choice import choose_sums
from rieszflow.runs.flow_settings import FlowSettings
from tests.kernel_cases import EVERY
from tests.naive import cloud, relative_error
from tests.processes import train_as_rank
from tests.schemes.modules import TARGET, prepared


def gradient(step, z):
    batch = step.draw(0)
    batch = batch._replace(z=z[: len(batch.members)][step.rows])
    loss = step.objective(batch, step.output(batch)) * step.ranks.size
    flat = torch.cat([g.flatten() for g in torch.autograd.grad(loss, list(step.parameters()))])
    return step.ranks.sum(flat) / step.ranks.size


def assert_minimize_agrees(ranks):
    settings = FlowSettings(
        scheme=rf.Minimize(),
        kernel=rf.Riesz(),
        functional=rf.Discrepancy(),
        schedule=rf.Growing(),
        target=rf.measures.Samples(points=cloud(200, 2)),
        init=rf.measures.Gaussian(),
        n_particles=11,
        t_end=5,
    )
    alone, shared = (
        StepController(settings.resolve().shared_by(r)).run() for r in (Ranks(), ranks)
    )
    assert relative_error(shared.particles, alone.particles) < 1e-3


def assert_adaptive_steps_agree(ranks):
    for scheme in (rf.Backward(), rf.Forward(), rf.Particle()):
        settings = FlowSettings(
            scheme=scheme,
            kernel=rf.Riesz(),
            functional=rf.Discrepancy(),
            schedule=rf.Adaptive(tolerance=0.03),
            target=rf.measures.Samples(points=cloud(200, 1)),
            init=rf.measures.Uniform(low=2, high=3),
            trainer={"accelerator": "cpu", "devices": 2},
            n_particles=31,
            t_end=2,
        )
        problem = settings.resolve().shared_by(ranks)
        state = StepController(problem).run()
        assert torch.equal(*ranks.gather(state.particles[None], 2))
        exact = rf.exact.LineFlow(problem.first_particles(), cloud(200, 1)).at(2)
        assert (state.particles.msort()[:, 0] - exact).square().mean().sqrt() < 0.03


def assert_kernels_agree(ranks):
    x, target = cloud(75, 2), rf.measures.Samples(points=TARGET).load(75)
    for kernel, _ in EVERY.values():
        functional = rf.Interaction() if kernel.is_singular else rf.Interaction() + rf.Attraction()
        for method in ("blocked", "fast"):
            scene = Scene(choose_sums(method, kernel, n=75, m=30, dim=2), target)
            energy = Energy.of(functional, scene)
            alone, shared = (energy.replaced(ranks=own).at(x) for own in (Ranks(), ranks))
            assert max(map(relative_error, shared, alone)) < 1e-4


def main():
    ranks, x, z = Ranks(dist.get_rank(), 2), cloud(75, 2), cloud(75, 2, 9, torch.float32)
    x[:40], x[50:53], x[70] = x[0], x[50], TARGET[0]
    for scheme in ("backward", "forward", "quotient"):
        for method, batch_size in (
            ("exact", None),
            ("exact", 31),
            ("sliced", None),
            ("fast", None),
        ):
            alone = prepared(scheme, x, batch_size, method=method)
            shared = prepared(scheme, x, batch_size, ranks, method)
            # The scale comes from a search with each rank's own noise.
            shared.rescale(alone.reach)
            assert relative_error(gradient(shared, z), gradient(alone, z).double()) < 1e-4
    first, second = ranks.gather(shared.draw(1).z[:1], 2)
    assert not torch.equal(first, second)
    assert_minimize_agrees(ranks)
    assert_adaptive_steps_agree(ranks)
    assert_kernels_agree(ranks)


if __name__ == "__main__":
    defer_unused_packages()
    dist.init_process_group("gloo")
    main()
    train_as_rank(sys.argv[1])
    gc.collect()  # Trainers hold the group, whose threads must end before Python does.
    dist.destroy_process_group()
    print("agreed")
