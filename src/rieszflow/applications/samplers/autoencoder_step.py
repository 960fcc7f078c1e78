"""One round of the autoencoder's stage."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from rieszflow.applications.samplers.networks.autoencoder import Autoencoder
from rieszflow.applications.samplers.sampler_step import SamplerStep
from rieszflow.base.torch_modes import full_precision
from rieszflow.solvers.task import Task
from rieszflow.solvers.training.settings import Training

_BATCH = 64
_UPDATES = 200  # In a round.
_RATE = 3e-3
_WEIGHT_DECAY = 0.05
_FIRST_WARM_UP = 100  # Updates.
_WARM_UP = 10  # Of a later round, which has a new optimiser.


class AutoencoderStep(SamplerStep):
    """Binary cross-entropy on warped copies of `images`, in one of `rounds` equal parts."""

    stage = "autoencoder"

    def __init__(
        self, task: Task, training: Training, network: Autoencoder, images: Tensor, rounds: int
    ) -> None:
        super().__init__(task, training, training.iterations or _UPDATES)
        self.network, self.images, self.rounds = network, images, rounds
        self.rows = max(2, (training.batch_size or _BATCH) // self.ranks.size)

    def share(self, iteration: int) -> Tensor:
        picked = torch.randint(len(self.images), (self.rows,), device=self.images.device)
        with full_precision():
            images = self.network.warped(self.images[picked])
        logits = self.network(images).float()
        return binary_cross_entropy_with_logits(logits, images) / self.ranks.size

    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        return self.settings.decaying_optimizer(self.network, _RATE, _WEIGHT_DECAY, fused)

    def rate_factor(self, iteration: int) -> float:
        """Constant for the first half of all rounds, and then down to 0."""
        done = (self.task.number - 1 + iteration / self.updates) / self.rounds
        warm_up = _FIRST_WARM_UP if self.task.number == 1 else _WARM_UP
        return min(1, (iteration + 1) / warm_up) * min(1, 2 * (1 - done))
