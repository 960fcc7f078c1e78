"""Takes a JKO step of the generator, and lets the held-out rows say whether it is kept."""

from typing import NamedTuple

from torch import Tensor

from rieszflow.core.streams import seeded_globally, stream_seed
from rieszflow.networks.layers import load_into, tensors_of
from rieszflow.samplers.examples import Examples
from rieszflow.samplers.generator_sampler import Sampler
from rieszflow.samplers.groups import held_out_scores
from rieszflow.schemes.base import Memory, Task
from rieszflow.schemes.training import Training

_UPDATES = 200
_SURE, _PATIENCE = 2.0, 3  # Standard errors by which a step must gain; steps that may fail to.
# Cells of so many rows are not learnt by heart, so there a step need only be no worse.
_SAFE_ROWS = 200


class Flowed(NamedTuple):
    memory: Memory
    losses: tuple[float, ...]
    is_kept: bool
    converged: bool


def flowed_further(task: Task, sampler: Sampler, training: Training) -> Flowed:
    """The flow goes on from its latest step, but the result is its best so far.

    A skewing is too small to learn rows by heart, so it flows alone for as long as it gains at all.
    """
    from rieszflow.samplers.jko_step import FlowStep
    from rieszflow.schemes.lightning_trainer import fit

    generator, memory, ranks = sampler.generator, dict(task.memory), task.energy.ranks
    bending, cells, held = generator.bending, memory["cells"], Examples.of(sampler, memory["held"])
    best = memory["scores"] if "scores" in memory else _scores(task, sampler, held)
    kept, only_skews = tensors_of(bending), bool(bending.skewing) and "bending" not in memory
    load_into(bending, memory.get("bending", kept))
    examples, updates = Examples.of(sampler, memory["training"]), training.iterations or _UPDATES
    losses = fit(FlowStep(task, training, updates, generator, examples, cells, only_skews))
    for buffer in bending.buffers():  # Such as a batch norm's, which differ by rank.
        buffer.copy_(ranks.gather(buffer[None], ranks.size)[0])

    now = _scores(task, sampler, held)
    gain, error = float((best - now).mean()), float((best - now).std()) / len(now) ** 0.5
    is_safe = cells is not None and len(cells) >= _SAFE_ROWS * generator.layout.components
    is_better = gain > (0 if is_safe or only_skews else _SURE * error)
    memory["scores"], memory["idle"] = (now, 0) if is_better else (best, memory["idle"] + 1)
    if not (only_skews and is_better):
        memory["bending"] = kept if only_skews else tensors_of(bending)
    is_kept = is_better or (is_safe and gain > -error)
    return Flowed(memory, losses, is_kept, memory["idle"] >= _PATIENCE * (1 + is_safe))


def _scores(task: Task, sampler: Sampler, held: Examples) -> Tensor:
    ranks, kernel = task.energy.ranks, task.energy.scene.sums.kernel
    with seeded_globally(stream_seed(task.memory["seed"], "held"), task.particles.device):
        return ranks.gather(held_out_scores(sampler.generator, held, kernel)[None], ranks.size)[0]
