"""Builds one step's module, as a scheme would."""

import torch

import rieszflow as rf
from rieszflow.core.coincidence import has_atoms
from rieszflow.core.ranks import ALONE
from rieszflow.core.scales import Scales
from rieszflow.functionals.base import Scene
from rieszflow.functionals.energy import Energy
from rieszflow.measures import Samples
from rieszflow.networks.mlp import Mlp
from rieszflow.pairsums.choice import choose_sums
from rieszflow.schemes.base import Task
from rieszflow.schemes.training import Training
from tests.naive import cloud

TARGET = cloud(30, 2, 1) + 1
SCHEMES = {
    "backward": rf.Backward(),
    "forward": rf.Forward(),
    "quotient": rf.Forward(objective="quotient"),
}


def prepared(scheme, x, batch_size=None, ranks=ALONE, method="exact", atoms=None):
    target = Samples(points=TARGET).load(len(x))
    sums = choose_sums(method, rf.Riesz(), n=len(x), m=len(TARGET), dim=2)
    energy = Energy.of(rf.Discrepancy(), Scene(sums, target)).replaced(ranks=ranks)
    task = Task(
        x, energy.at(x).gradient, {}, 1, 0.0, 0.1, energy, Scales.of(x, target.measure, rf.Riesz())
    )
    settings = Mlp(width=16, frequencies=4, bandwidth=1.0)
    network = settings.fresh(task.scales, atoms or len(x), torch.Generator().manual_seed(0))
    training = {"training": Training(batch_size=batch_size)}
    step = SCHEMES[scheme].model_copy(update=training).module(task, network, 1)
    assert step.prepare(has_atoms(x))
    with torch.no_grad():  # Away from the optimum, where gradients are large enough to compare.
        network.weights[-1].copy_(cloud(4, 16, 7))
        network.biases[-1].fill_(0.3)
    return step
