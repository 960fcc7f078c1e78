"""What the controller sees of a generator: particles, and the D² to the held-out rows."""

import torch
from torch import Tensor

from rieszflow.core.clouds import Cloud, Measure, draw_evenly
from rieszflow.core.streams import stream
from rieszflow.functionals.energy import Energy
from rieszflow.networks.layers import tensors_of
from rieszflow.pairsums.choice import choose_sums
from rieszflow.samplers.generator_sampler import Sampler
from rieszflow.samplers.networks.autoencoder import ImageCode
from rieszflow.schemes.base import Memory

JUDGED_ROWS = 1000


def shown(sampler: Sampler, energy: Energy, memory: Memory, count: int) -> tuple[Tensor, Memory]:
    """The particles are the samples of latents that stay the same from step to step."""
    measure, dice = sampler.target.measure, stream(memory["seed"], "shown")
    places = memory["training"][draw_evenly(measure.weights[memory["training"]], count)]
    particles = sampler.like(places[torch.randperm(count, generator=dice)], dice)
    held = memory["held"][:JUDGED_ROWS]
    distance = _distance(sampler.like(held, stream(memory["seed"], "judged")), held, energy)
    return particles, memory | {"held_out_mmd2": distance}


def rebuilt(code: ImageCode, energy: Energy, memory: Memory, count: int) -> tuple[Tensor, Memory]:
    """Until there is a generator, the particles are training images after the code."""
    held, training = memory["held"][:JUDGED_ROWS], memory["training"]
    order = torch.randperm(len(training), generator=stream(memory["seed"], "shown"))
    places = training[order[torch.arange(max(count, len(held))) % len(order)]]
    copies = code.decode(code.encode(energy.scene.target.measure.points[places])).double()
    distance = _distance(copies[: len(held)], held, energy)
    return copies[:count], memory | {"code": tensors_of(code), "held_out_mmd2": distance}


def _distance(x: Tensor, held: Tensor, energy: Energy) -> float:
    real = Measure.uniform(energy.scene.target.measure.points[held])
    sums = choose_sums("exact", energy.scene.sums.kernel, n=len(x), m=len(held), dim=x.shape[1])
    return max(0.0, float(sums.discrepancy(Cloud.uniform(x), real).value))
