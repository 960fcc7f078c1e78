"""A JKO step of the generator that starts as a Gaussian mixture."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.examples import Examples, drawn_between
from rieszflow.applications.samplers.generator_step import GeneratorStep
from rieszflow.applications.samplers.groups import Groups, group_scores, held_out_scores
from rieszflow.applications.samplers.kept_steps import LARGE_CELL, Gain, concluded
from rieszflow.applications.samplers.model import Model
from rieszflow.applications.samplers.networks.cell_mixture import CellMixture
from rieszflow.applications.samplers.networks.generator import LINEAR
from rieszflow.applications.samplers.networks.mixture_generator import MixtureGenerator
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.base.streams import seeded_globally, stream_seed
from rieszflow.base.torch_modes import full_precision
from rieszflow.solvers.networks.layers import tensors_of
from rieszflow.solvers.task import Outcome, Task
from rieszflow.solvers.training.settings import Training

_UPDATES = 200
# Groups in a batch, and new and real points in each. A condition has only one real point.
_IN_CELLS = (64, 16, 16)
_UNDER_CONDITIONS = (96, 8, 1)
_SIGNIFICANT = 2.0  # Standard errors by which the held-out score must fall.


class MixtureFlowStep(GeneratorStep):
    r"""One JKO step of the generator's law: with fresh latents z in each update, minimise

    E‖G(z, c) − Gₖ(z, c)‖² / 2τ + E D²(G(·, c)♯N(0, I), ν_c),

    where c is a component of the mixture with its condition, and ν_c the data that belongs to it.
    Lengths are in units of the component's own width, so narrow ones count as much as wide ones.
    Under a condition, the D² of each coordinate alone is added.
    """

    weight_decay = 0.1

    def __init__(
        self, task: Task, training: Training, state: GenerativeState, model: Model
    ) -> None:
        super().__init__(task, training, state, _UPDATES)
        self.model, residual, cells = model, (generator := _mixture(model)).residual, state.cells
        # A skew map is too small to overfit, so it is trained alone for as long as it gains at all.
        self.only_skews = state.skews_alone and residual.skew is not None
        self.network = residual.skew if residual.skew and self.only_skews else residual
        self.has_user_code = residual.own is not None
        self.held, self.examples = (Examples.of(model, at) for at in (state.held, state.training))
        count, self.new, self.real = _UNDER_CONDITIONS if cells is None else _IN_CELLS
        self.count = max(1, (training.batch_size or count) // self.ranks.size)
        order = torch.arange(len(state.training)) if cells is None else cells.argsort(stable=True)
        self.order = order.to(generator.device)
        self.cumulative = self.examples.weights[self.order].cumsum(0)

    def restore(self, part: nn.Module | None = None) -> None:
        super().restore(_mixture(self.model).residual)

    def batch_loss(self) -> Tensor:
        generator, (before,) = _mixture(self.model), self.before
        with torch.no_grad(), full_precision():
            groups = self._groups(generator)
            z = groups.real.new_empty(self.count, self.new, generator.mixture.axes).normal_()
            old = before(z, groups.gaussians, groups.cells)
        new = self.network(z, groups.gaussians, groups.cells)
        with full_precision():
            moves = groups.gaussians.whitened(groups.gaussians.placed(new - old))
            scores = group_scores(generator, groups, new, self.task.energy.kernel)
            transport = moves.square().sum(2).mean() / (2 * self.task.tau)
            return transport + scores.mean()

    def scores(self) -> Tensor:
        with seeded_globally(stream_seed(self.state.seed, "held"), self.task.particles.device):
            scores = held_out_scores(_mixture(self.model), self.held, self.task.energy.kernel)
        return self.ranks.of_first(scores)

    def keep(self, losses: tuple[float, ...]) -> Outcome:
        generator, cells, only_skews = _mixture(self.model), self.state.cells, self.only_skews
        is_large = cells is not None and len(cells) >= LARGE_CELL * generator.layout.components
        gain = Gain.of(self.best, self.scores())
        errors = 0 if is_large or only_skews else _SIGNIFICANT
        # Least squares have little noise of their own, so even a skew map's would show.
        is_better = gain.mean > max(errors, generator.layout.start == LINEAR) * gain.error
        residual = None if only_skews else tensors_of(generator.residual)
        state = replace(self.state, skews_alone=only_skews and is_better, residual=residual)
        return concluded(self.task, state, self.model, gain, losses, is_better, is_large)

    def _groups(self, generator: MixtureGenerator) -> Groups:
        mixture, total = generator.mixture, self.cumulative[-1]
        if not isinstance(mixture, CellMixture):
            rows = drawn_between(self.cumulative, 0.0, total, (self.count,))
            # Tempering widens the mixture for unseen rows. Training rows would teach f to undo it.
            return Groups.of(generator, self.examples, rows, is_tempered=False)
        ends = mixture.masses.cumsum(0)
        cells = drawn_between(ends, 0.0, ends[-1], (self.count,))
        low, high = (ends - mixture.masses)[cells, None], ends[cells, None]
        rows = drawn_between(self.cumulative, low, high, (self.count, self.real))
        return Groups(mixture.gaussians(cells), cells, self.examples.codes[self.order[rows]])


def _mixture(model: Model) -> MixtureGenerator:
    assert isinstance(model.generator, MixtureGenerator)
    return model.generator
