"""The preparing steps of a conditional flow: two trials of the mixture, and two refinements."""

import math
from typing import NamedTuple

from rieszflow.networks.layers import tensors_of
from rieszflow.samplers.examples import Examples
from rieszflow.samplers.generator_sampler import Sampler
from rieszflow.samplers.networks.conditional_mixture import ConditionalMixture
from rieszflow.schemes.base import Memory, Task
from rieszflow.schemes.training import Training

_TRIAL_UPDATES, _REFINING_UPDATES = 2500, 1000  # At most, for up to so many rows:
_USUAL_ROWS, _MOST_FACTOR = 20_000, 10


class Recipe(NamedTuple):
    """The weight decay makes weights forget what they saw more than `remembered_epochs` ago."""

    remembered_epochs: float
    dropout: float
    speed: float = 1.0


# A posterior that is hard to read from its condition needs the first, and a very narrow one the
# second. Each is followed by its refinements, with less noise.
_TRIALS = (
    (Recipe(7, 0.12), Recipe(7, 0.1, 0.35), Recipe(7, 0.1, 0.12)),
    (Recipe(50, 0.05), Recipe(50, 0.02, 0.35), Recipe(50, 0.0, 0.12)),
)
MIXTURE_STEPS = len(_TRIALS) + 2


def fitted_further(
    task: Task, sampler: Sampler, training: Training, place: int
) -> tuple[Memory, tuple[float, ...]]:
    """Takes the step at `place` among them. The sampler's mixture is left as the best so far."""
    from rieszflow.samplers.mixture_stage import MixtureStep
    from rieszflow.schemes.lightning_trainer import fit

    mixture, memory = sampler.generator.mixture, dict(task.memory)
    assert isinstance(mixture, ConditionalMixture)
    best = tensors_of(mixture)
    if is_trial := place < len(_TRIALS):
        mixture.load_state_dict(memory.setdefault("untrained", best))
    recipe = _TRIALS[place][0] if is_trial else _TRIALS[memory["trial"]][1 + place - len(_TRIALS)]
    examples = Examples.of(sampler, memory["training"], warps=True)
    factor = min(_MOST_FACTOR, max(1, len(memory["training"]) // _USUAL_ROWS))
    updates = training.iterations or factor * (_TRIAL_UPDATES if is_trial else _REFINING_UPDATES)
    held = Examples.of(sampler, memory["held"])
    losses = fit(module := MixtureStep(task, training, updates, mixture, examples, held, recipe))
    if not is_trial or not module.lowest >= memory.get("lowest", math.inf):
        best, memory["lowest"] = module.best, module.lowest
        memory["trial"] = place if is_trial else memory["trial"]
    mixture.load_state_dict(best)
    if place == MIXTURE_STEPS - 1 and held.context is not None:
        mixture.temper(held.context, held.codes)
        del memory["untrained"]
    return memory, losses
