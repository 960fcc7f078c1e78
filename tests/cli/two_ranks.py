"""Run on two ranks: the gradient that DDP averages must equal one rank's. Then it runs a job."""

import functools
import gc
import sys

import torch
import torch.distributed as dist

import rieszflow as rf
from rieszflow.base.ranks import Ranks
from rieszflow.pairsums.choice import choose_sums
from rieszflow.problem.functionals.base import Scene
from rieszflow.problem.functionals.energy import Energy
from rieszflow.runs.flow_settings import FlowSettings
from rieszflow.solvers.flow.controller import Controller
from tests.kernel_cases import EVERY
from tests.naive import cloud, relative_error
from tests.own_code import Smooth
from tests.processes import train_as_rank

TARGET = cloud(30, 2, 1) + 1


def gradient(step):
    """What DDP would average."""
    loss = step.training_step(step.transfer_batch_to_device(0, step.device, 0))
    flat = torch.cat([g.flatten() for g in torch.autograd.grad(loss, list(step.parameters()))])
    return step.ranks.sum(flat) / step.ranks.size


def assert_steps_agree(ranks):
    x = cloud(75, 2)
    x[:40], x[50:53], x[70] = x[0], x[50], TARGET[0]
    quotient = functools.partial(rf.ForwardStep, objective="quotient")
    for kind in (rf.BackwardStep, rf.ForwardStep, quotient):
        for method, training in (
            ("exact", {}),
            ("exact", {"batch_size": 31}),
            ("sliced", {}),
            ("fast", {}),
        ):
            energy = rf.Energy(target=TARGET, method=method)
            alone, shared = (
                gradient(kind(energy.replaced(ranks=own), x, 0.1, training=training))
                for own in (Ranks(), ranks)
            )
            assert relative_error(shared, alone.double()) < 1e-3


def assert_flows_agree(ranks):
    """Also from atoms, and under a subclass's loss that couples the rows of both ranks."""
    deep = rf.Backward(network="mlp"), rf.Forward(network="mlp")
    for scheme in (rf.Backward(), rf.Backward(step=Smooth), rf.Forward(), *deep):

        def run(own, scheme=scheme):
            settings = FlowSettings(
                scheme=scheme,
                kernel=rf.Riesz(),
                functional=rf.Discrepancy(),
                schedule=rf.Growing(),
                target=rf.measures.Samples(points=TARGET),
                init=rf.measures.Diracs(),
                trainer={"accelerator": "cpu", "devices": own.size},
                n_particles=31,
                t_end=1,
            )
            return Controller(settings.resolve().on_ranks(own)).run().particles

        assert torch.equal(*ranks.gather((shared := run(ranks))[None], 2))
        assert relative_error(shared, run(Ranks())) < 5e-3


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
    alone, shared = (Controller(settings.resolve().on_ranks(r)).run() for r in (Ranks(), ranks))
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
        problem = settings.resolve().on_ranks(ranks)
        state = Controller(problem).run()
        assert torch.equal(*ranks.gather(state.particles[None], 2))
        exact = rf.exact.LineFlow(problem.first_particles(), cloud(200, 1)).at(2)
        assert (state.particles.msort()[:, 0] - exact).square().mean().sqrt() < 0.03


def assert_diffusions_agree(ranks, scheme):
    def run(own):
        settings = FlowSettings(
            scheme=scheme,
            kernel=rf.Riesz(),
            functional=rf.Interaction() + rf.Potential(rf.exact.harmonic) + rf.Entropy(),
            schedule=rf.Constant(),
            target=None,
            init=rf.measures.Diracs(),
            trainer={"accelerator": "cpu", "devices": own.size},
            n_particles=31,
            tau=0.05,
            t_end=0.1,
        )
        return Controller(settings.resolve().on_ranks(own)).run().particles

    assert torch.equal(*ranks.gather((shared := run(ranks))[None], 2))
    assert relative_error(shared, run(Ranks())) < 5e-3


def assert_kernels_agree(ranks):
    x, target = cloud(75, 2), rf.measures.Samples(points=TARGET).load(75)
    for kernel, _ in EVERY.values():
        functional = rf.Interaction() if kernel.is_singular else rf.Interaction() + rf.Attraction()
        for method in ("blocked", "fast"):
            scene = Scene(choose_sums(method, kernel, n=75, m=30, dim=2), target)
            energy = Energy(functional, scene)
            alone, shared = (energy.replaced(ranks=own).at(x) for own in (Ranks(), ranks))
            assert max(map(relative_error, shared, alone)) < 1e-4


def main():
    ranks = Ranks(dist.get_rank(), 2)
    assert_steps_agree(ranks)
    assert_flows_agree(ranks)
    assert_minimize_agrees(ranks)
    assert_adaptive_steps_agree(ranks)
    assert_diffusions_agree(ranks, rf.Backward())
    assert_diffusions_agree(ranks, rf.Particle())
    assert_kernels_agree(ranks)


if __name__ == "__main__":
    dist.init_process_group("gloo")
    main()
    train_as_rank(sys.argv[1])
    gc.collect()  # Trainers hold the group, whose threads must end before Python does.
    dist.destroy_process_group()
    print("agreed")
