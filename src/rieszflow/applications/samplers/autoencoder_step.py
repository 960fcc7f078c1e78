"""One round of the autoencoder's stage."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from rieszflow.applications.samplers.model import JUDGED_ROWS
from rieszflow.applications.samplers.networks.autoencoder import Autoencoder
from rieszflow.applications.samplers.sampler_step import SamplerStep
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.base.torch_modes import full_precision
from rieszflow.solvers.networks.layers import load_into
from rieszflow.solvers.task import Memory, Outcome, Task
from rieszflow.solvers.training.settings import Training

_BATCH = 64
_UPDATES = 200  # In a round.
_FIRST_WARM_UP = 100  # Updates.
_WARM_UP = 10  # Of a later round, which has a new optimiser.


class AutoencoderStep(SamplerStep):
    """Binary cross-entropy on warped copies of `images`, in one of `rounds` equal parts."""

    network: Autoencoder
    stage, weight_decay = "autoencoder", 0.05

    def __init__(
        self, task: Task, training: Training, state: GenerativeState, network: Autoencoder,
        images: Tensor, rounds: int, then: Callable[[bool], tuple[Tensor, Memory]],
    ) -> None:  # fmt: skip
        """`then` gives the particles and the memory after a round, given whether it is the last."""
        super().__init__(task, training, state, _UPDATES)
        self.network, self.images, self.rounds, self._then = network, images, rounds, then
        self.rows = max(2, (training.batch_size or _BATCH) // self.ranks.size)

    def restore(self) -> None:
        load_into(self.network, self.state.autoencoder or {})

    def batch_loss(self) -> Tensor:
        picked = torch.randint(len(self.images), (self.rows,), device=self.images.device)
        with full_precision():
            images = self.network.warped(self.images[picked])
        logits = self.network(images).float()
        return binary_cross_entropy_with_logits(logits, images)

    def keep(self, losses: tuple[float, ...]) -> Outcome:
        is_last = self.task.number == self.rounds
        self.network.cpu().standardise(self.images if is_last else self.images[:JUDGED_ROWS])
        return Outcome(*self._then(is_last), losses)

    def rate_factor(self, iteration: int) -> float:
        """Constant for the first half of all rounds, and then down to 0."""
        done = (self.task.number - 1 + iteration / self.updates) / self.rounds
        warm_up = _FIRST_WARM_UP if self.task.number == 1 else _WARM_UP
        return min(1, (iteration + 1) / warm_up) * min(1, 2 * (1 - done))
