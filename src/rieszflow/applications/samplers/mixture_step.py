"""The conditional mixture's stage: a round for each of two trials, then two for the better one."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.optim.swa_utils import get_ema_multi_avg_fn

from rieszflow.applications.samplers.examples import Examples, drawn_between
from rieszflow.applications.samplers.kept_steps import Gain
from rieszflow.applications.samplers.model import Model
from rieszflow.applications.samplers.muon import Muon
from rieszflow.applications.samplers.networks.conditional_mixture import ConditionalMixture
from rieszflow.applications.samplers.networks.generator import LINEAR
from rieszflow.applications.samplers.sampler_step import SamplerStep
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.base.torch_modes import full_precision
from rieszflow.solvers.networks.layers import tensors_of
from rieszflow.solvers.task import Outcome, Task
from rieszflow.solvers.training.settings import Training

_BATCH = 256
_WARM_UP = 30  # Updates.
_AVERAGED = 100  # Updates in the running mean of the weights, which is what is judged and kept.
_CHECK_INTERVAL = 100  # Updates between two looks at the held-out rows.
_EARLY_CHECKS = (10, 25, 50)  # A small table is overfitted sooner.
_LEAST_GAIN = 0.002  # In the log-likelihood of a row. No two-sample test could tell less.
_PATIENCE = 400  # Updates without such a gain, after which a round ends.
_RELATIVE_PATIENCE = 0.3  # Or this fraction of the updates until the last gain, if that is more.
_TRIAL_UPDATES = 2500  # At most, for each `_USUAL_ROWS`.
_REFINING_UPDATES = 1000  # Likewise.
_USUAL_ROWS = 20_000
_MOST_FACTOR = 10  # Over those updates, for the largest tables.


class Recipe(NamedTuple):
    """`remembered_epochs` is the time scale of the weight decay, and `speed` scales the rate.

    Updates that are orthogonal fit a smooth function far more exactly than Adam's, but noise too.
    """

    remembered_epochs: float
    dropout: float
    speed: float = 1.0
    is_orthogonal: bool = False


# Each is a trial and its two refinements. Strong regularisation suits noisy observations, and weak
# regularisation very narrow posteriors.
_RECIPES = (
    (Recipe(7, 0.12), Recipe(7, 0.1, 0.35), Recipe(7, 0.1, 0.12)),
    (Recipe(50, 0.03, 1, True), Recipe(50, 0.01, 0.35, True), Recipe(50, 0.0, 0.12, True)),
)


class MixtureStep(SamplerStep):
    """Maximum likelihood, until the held-out rows gain no more.

    The likelihood needs several times fewer simulations than the energy score to find narrow modes.
    """

    network: ConditionalMixture
    stage = "mixture"
    clipped_norm = 1.0  # A row in a component's far tail has a huge gradient.

    def __init__(
        self, task: Task, training: Training, state: GenerativeState, model: Model, may_be_one: bool
    ) -> None:
        """If it `may_be_one`, trial 0 is repeated with one Gaussian, which overfits least."""
        refinement = max(0, task.number - len(_RECIPES))
        factor = min(_MOST_FACTOR, max(1, len(state.training) // _USUAL_ROWS))
        usual = factor * (_REFINING_UPDATES if refinement else _TRIAL_UPDATES)
        super().__init__(task, training, state, usual)
        self.refinement, network = refinement, model.generator.get_submodule("mixture")
        assert isinstance(network, ConditionalMixture)
        self.model, self.network = model, network
        self.has_user_code = network.embedding is not None
        self.trial = state.trial if self.refinement else task.number - 1
        self.recipe = _RECIPES[self.trial][self.refinement]
        self.is_one, self.tries_one = False, may_be_one and task.number == 1
        self.examples = Examples.of(model, state.training, warps=True)
        self.held, count = Examples.of(model, state.held), len(self.examples.codes)
        self.rows = max(2, min(count, training.batch_size or _BATCH) // self.ranks.size)
        self.cumulative = self.examples.weights.cumsum(0)
        remembered = self.recipe.remembered_epochs * (count / (self.rows * self.ranks.size))
        self.weight_decay = 1 / (self.rate * max(_AVERAGED, remembered))

    def restore(self) -> None:
        """A trial starts from the untrained weights, and a refinement from the best ones."""
        network, self.earlier = self.network, tensors_of(self.network)
        if not self.refinement:
            self.state = replace(self.state, untrained=self.state.untrained or self.earlier)
            network.load_state_dict(self.state.untrained or {})
        if self.is_one:
            network.keep_one_component()
        network.dropout = self.recipe.dropout
        self.average = [copy.deepcopy(network).eval().requires_grad_(False)]  # Not a submodule.
        self.weights = list[Tensor](network.parameters())
        self.averaged = list[Tensor](self.average[0].parameters())
        self.regressed = network.regression(self.examples.context)
        self.best, self.lowest = copy.deepcopy(network.state_dict()), self._held_out()
        self.gain = self.lowest, 0  # The loss after its last notable fall, and that update.

    def batch_loss(self) -> Tensor:
        assert self.examples.context is not None
        rows = drawn_between(self.cumulative, 0.0, self.cumulative[-1], (self.rows,))
        components = self.network(self.examples.context[rows], self.regressed[:, rows])
        with full_precision():
            return -components.log_likelihood(self.examples.codes[rows]).mean()

    def keep(self, losses: tuple[float, ...]) -> Outcome:
        is_best = self.refinement or not self.lowest >= self.state.lowest
        if is_best:
            self.state = replace(self.state, trial=self.trial, lowest=self.lowest)
        self.network.load_state_dict(self.best if is_best else self.earlier)
        if self.tries_one and not self.is_one:
            self.is_one, self.losses = True, []
            return replace(again := self.run(), losses=losses + again.losses)
        if self.refinement == len(_RECIPES[self.trial]) - 1 and self.held.context is not None:
            self.network.temper(self.held.context, self.held.codes)
            self.state = replace(self.state, untrained=None)
            self._prefer_least_squares()
        count, kernel = len(self.task.particles), self.task.energy.kernel
        return Outcome(*self.model.kept(self.state, count, kernel), losses)

    @torch.no_grad()
    def _prefer_least_squares(self) -> None:
        """Unless the network beats them by a standard error on the held-out rows."""
        plain = copy.deepcopy(self.network).cpu()
        assert self.examples.context is not None and self.held.context is not None
        try:
            plain.become_least_squares(self.examples.context.cpu(), self.examples.codes.cpu())
        except torch.linalg.LinAlgError:  # Heavy tails, which only the network can read.
            return
        models = plain.to(self.examples.codes.device), self.network
        losses = [-own.eval().log_density(self.held.context, self.held.codes) for own in models]
        gain = Gain.of(*map(self.ranks.of_first, losses))
        if gain.mean <= gain.error:
            generator = self.model.generator
            generator.mixture, generator.layout = plain, generator.layout._replace(start=LINEAR)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimizer = super().configure_optimizers()
        if not self.recipe.is_orthogonal or self.settings.optimizer is not None:
            return optimizer
        hidden = [*self.network.first.parameters(), *self.network.blocks.parameters()]
        return Muon(optimizer, [own for own in hidden if own.ndim == 2])

    def rate_factor(self, iteration: int) -> float:
        return min(1, (iteration + 1) / _WARM_UP) * self.recipe.speed

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        done, (average,) = batch_idx + 1, self.average
        fraction = max(1 / _AVERAGED, 4 / (done + 3))
        get_ema_multi_avg_fn(decay=1 - fraction)(self.averaged, self.weights, done)
        if done % _CHECK_INTERVAL and done not in (*_EARLY_CHECKS, self.updates):
            return
        for kept, own in zip(average.buffers(), self.network.buffers(), strict=True):
            kept.copy_(self.ranks.of_first(own))  # Such as a batch norm's.
        if (loss := self._held_out()) < self.lowest:
            self.best, self.lowest = copy.deepcopy(average.state_dict()), loss
        if loss < self.gain[0] - _LEAST_GAIN:
            self.gain = loss, done
        patience = max(_PATIENCE * self.recipe.speed**0.5, _RELATIVE_PATIENCE * self.gain[1])
        if done - self.gain[1] >= patience:
            self.trainer.should_stop = True

    @torch.no_grad()
    def _held_out(self) -> float:
        losses = -self.average[0](self.held.context).log_likelihood(self.held.codes)
        return float(self.ranks.of_first(losses.mean()))
