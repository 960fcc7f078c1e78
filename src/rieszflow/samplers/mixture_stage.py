"""A step that fits the conditional mixture from which the flow starts."""

import copy
from typing import Any

import torch
from torch import Tensor

from rieszflow.core.torch_modes import full_precision
from rieszflow.samplers.examples import Examples, drawn_between
from rieszflow.samplers.mixture_fit import Recipe
from rieszflow.samplers.networks.conditional_mixture import ConditionalMixture
from rieszflow.schemes.base import Task
from rieszflow.schemes.trained_step import TrainedStep
from rieszflow.schemes.training import Training

_BATCH = 256
_RATE = 3e-3
_AVERAGED = 100  # Updates in the running mean of the weights, which is what is judged and kept.
_WARM_UP, _CLIP = 30, 1.0
_NOTABLE = 0.002  # In the log-likelihood of a row. No test of samples could tell less.
_PATIENCE, _PATIENCE_IN_AGES = 400, 0.3  # Updates without a gain on the held-out rows.
_CHECKS, _EARLY_CHECKS = 100, (10, 25, 50)


class MixtureStep(TrainedStep):
    """Maximum likelihood, until the held-out rows gain no more. It leaves its `best` weights.

    The likelihood needs several times fewer simulations than the energy score to find narrow modes.
    """

    def __init__(
        self, task: Task, training: Training, updates: int, network: ConditionalMixture,
        examples: Examples, held: Examples, recipe: Recipe,
    ) -> None:  # fmt: skip
        super().__init__(task, training, updates)
        self.network, self.examples, self.held, self.recipe = network, examples, held, recipe
        self.has_own_network, network.dropout = network.embedding is not None, recipe.dropout
        self.rows = max(
            2, min(len(examples.codes), training.batch_size or _BATCH) // self.ranks.size
        )
        self.cumulative = examples.weights.cumsum(0)
        self.average = [copy.deepcopy(network).eval().requires_grad_(False)]  # Not a submodule.
        self.weights, self.averaged = (
            list[Tensor](own.parameters()) for own in (network, *self.average)
        )
        self.regressed = network.regression(examples.context)
        self.best, self.lowest = copy.deepcopy(network.state_dict()), self._held_out()
        self.gain = self.lowest, 0  # The loss after its last notable fall, and that update.

    def share(self, iteration: int) -> Tensor:
        assert self.examples.context is not None
        rows = drawn_between(self.cumulative, 0.0, self.cumulative[-1], (self.rows,))
        components = self.network(self.examples.context[rows], self.regressed[:, rows])
        with full_precision():
            return -components.log_likelihood(self.examples.codes[rows]).mean() / self.ranks.size

    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        epoch = len(self.examples.codes) / (self.rows * self.ranks.size)
        decay = 1 / (_RATE * max(_AVERAGED, self.recipe.remembered_epochs * epoch))
        return self.settings.decaying_optimizer(self.network, _RATE, decay, fused)

    def rate_factor(self, iteration: int) -> float:
        return min(1, (iteration + 1) / _WARM_UP) * self.recipe.speed

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if not self.task.hardware.gradient_clip_val:
            torch.nn.utils.clip_grad_norm_(self.weights, _CLIP, foreach=True)

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        done, (average,) = batch_idx + 1, self.average
        share = max(1 / _AVERAGED, 4 / (done + 3))
        torch._foreach_lerp_(self.averaged, self.weights, share)
        if done % _CHECKS and done not in (*_EARLY_CHECKS, self.updates):
            return
        for kept, own in zip(average.buffers(), self.network.buffers(), strict=True):
            kept.copy_(self.ranks.gather(own[None], self.ranks.size)[0])  # Such as a batch norm's.
        if (loss := self._held_out()) < self.lowest:
            self.best, self.lowest = copy.deepcopy(average.state_dict()), loss
        if loss < self.gain[0] - _NOTABLE:
            self.gain = loss, done
        if done - self.gain[1] >= max(
            _PATIENCE * self.recipe.speed**0.5, _PATIENCE_IN_AGES * self.gain[1]
        ):
            self.trainer.should_stop = True

    @torch.no_grad()
    def _held_out(self) -> float:
        losses = -self.average[0](self.held.context).log_likelihood(self.held.codes)
        return float(self.ranks.gather(losses.mean()[None], self.ranks.size)[0])
