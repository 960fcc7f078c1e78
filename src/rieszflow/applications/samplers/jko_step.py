"""A JKO step of the generator, which is kept if the held-out rows gain by it."""

import copy
from dataclasses import replace

import torch
from torch import Tensor

from rieszflow.applications.samplers.examples import Examples, drawn_between
from rieszflow.applications.samplers.groups import Groups, group_scores, held_out_scores
from rieszflow.applications.samplers.kept_steps import Gain, concluded
from rieszflow.applications.samplers.model import Model
from rieszflow.applications.samplers.networks.cell_mixture import CellMixture
from rieszflow.applications.samplers.networks.mixture_generator import MixtureGenerator
from rieszflow.applications.samplers.sampler_step import SamplerStep
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.base.streams import seeded_globally, stream_seed
from rieszflow.base.torch_modes import full_precision
from rieszflow.solvers.networks.layers import load_into, tensors_of
from rieszflow.solvers.task import Outcome, Task
from rieszflow.solvers.training.fit import fit
from rieszflow.solvers.training.settings import Training

_UPDATES = 200
_RATE = 3e-3
_WEIGHT_DECAY = 0.1
# Groups in a batch, and new and real points in each. A condition has only one real point.
_IN_CELLS = (64, 16, 16)
_UNDER_CONDITIONS = (96, 8, 1)
_SIGNIFICANT = 2.0  # Standard errors by which the held-out score must fall.
_LARGE_CELL = 200  # Rows. Such cells are not overfitted, so there a step need only be no worse.


class GeneratorStep(SamplerStep):
    r"""One JKO step of the generator's law: with fresh latents z in each update, minimise

    E‖G(z, c) − Gₖ(z, c)‖² / 2τ + E D²(G(·, c)♯N(0, I), ν_c),

    where c is a component of the mixture with its condition, and ν_c the data that belongs to it.
    Lengths are in units of the component's own width, so narrow ones count as much as wide ones.
    Under a condition, the D² of each coordinate alone is added.
    """

    def __init__(
        self, task: Task, training: Training, updates: int, generator: MixtureGenerator,
        examples: Examples, cells: Tensor | None, only_skews: bool,
    ) -> None:  # fmt: skip
        super().__init__(task, training, updates)
        residual, self.examples = generator.residual, examples
        self.network = residual.skew if residual.skew and only_skews else residual
        self.has_user_code = residual.own is not None
        self.fixed = generator, copy.deepcopy(self.network).eval()  # Not submodules.
        count, self.new, self.real = _UNDER_CONDITIONS if cells is None else _IN_CELLS
        self.count = max(1, (training.batch_size or count) // self.ranks.size)
        order = torch.arange(len(examples.codes)) if cells is None else cells.argsort(stable=True)
        self.order = order.to(examples.codes.device)
        self.cumulative = examples.weights[self.order].cumsum(0)

    def share(self, iteration: int) -> Tensor:
        generator, before = self.fixed
        with torch.no_grad(), full_precision():
            groups = self._groups(generator)
            z = groups.real.new_empty(self.count, self.new, generator.mixture.axes).normal_()
            old = before(z, groups.gaussians, groups.cells)
        new = self.network(z, groups.gaussians, groups.cells)
        with full_precision():
            moves = groups.gaussians.whitened(groups.gaussians.placed(new - old))
            scores = group_scores(generator, groups, new, self.task.energy.kernel)
            transport = moves.square().sum(2).mean() / (2 * self.task.tau)
            return (transport + scores.mean()) / self.ranks.size

    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        return self.settings.decaying_optimizer(self.network, _RATE, _WEIGHT_DECAY, fused)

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


def jko_step(task: Task, state: GenerativeState, model: Model, training: Training) -> Outcome:
    """The flow goes on from its latest step, but the result is its best so far.

    A skew map is too small to overfit, so it is trained alone for as long as it gains at all.
    """
    generator = model.generator
    assert isinstance(generator, MixtureGenerator)
    residual, cells = generator.residual, state.cells
    ranks, kernel, held = task.energy.ranks, task.energy.kernel, Examples.of(model, state.held)

    def scores() -> Tensor:
        with seeded_globally(stream_seed(state.seed, "held"), task.particles.device):
            return ranks.of_first(held_out_scores(generator, held, kernel))

    best = scores() if state.scores is None else state.scores
    only_skews = state.skews_alone and residual.skew is not None
    if state.residual:
        load_into(residual, state.residual)
    examples, updates = Examples.of(model, state.training), training.iterations or _UPDATES
    losses = fit(GeneratorStep(task, training, updates, generator, examples, cells, only_skews))
    ranks.unify(residual.buffers())
    is_large = cells is not None and len(cells) >= _LARGE_CELL * generator.layout.components
    gain = Gain.of(best, scores())
    is_better = gain.mean > (0 if is_large or only_skews else _SIGNIFICANT * gain.error)
    state = replace(
        state,
        skews_alone=only_skews and is_better,
        residual=None if only_skews else tensors_of(residual),
    )
    return concluded(task, state, model, gain, losses, is_better, is_lenient=is_large)
