"""A step that learns the images' code."""

import torch
from torch import Tensor

from rieszflow.core.torch_modes import full_precision
from rieszflow.samplers.networks.autoencoder import ImageCode
from rieszflow.schemes.base import Task
from rieszflow.schemes.trained_step import TrainedStep
from rieszflow.schemes.training import Training

BATCH = 64
_RATE, _DECAY = 3e-3, 0.05
_FIRST_WARM_UP, _WARM_UP = 100, 10  # Updates. Each step has a new optimiser.


class CodeStep(TrainedStep):
    """One of `steps` equal parts of the autoencoder's training, on warped copies of `images`."""

    def __init__(
        self, task: Task, training: Training, updates: int, network: ImageCode, images: Tensor,
        steps: int,
    ) -> None:  # fmt: skip
        super().__init__(task, training, updates)
        self.network, self.images, self.steps = network, images, steps
        self.rows = max(2, (training.batch_size or BATCH) // self.ranks.size)

    def share(self, iteration: int) -> Tensor:
        picked = torch.randint(len(self.images), (self.rows,), device=self.images.device)
        with full_precision():
            images = self.network.warped(self.images[picked])
        logits = self.network(images).float()
        return (
            torch.nn.functional.binary_cross_entropy_with_logits(logits, images) / self.ranks.size
        )

    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        return self.settings.decaying_optimizer(self.network, _RATE, _DECAY, fused)

    def rate_factor(self, iteration: int) -> float:
        """Constant for the first half of all steps, and then down to 0."""
        done = (self.task.number - 1 + iteration / self.updates) / self.steps
        warm_up = _FIRST_WARM_UP if self.task.number == 1 else _WARM_UP
        return min(1, (iteration + 1) / warm_up) * min(1, 2 * (1 - done))
