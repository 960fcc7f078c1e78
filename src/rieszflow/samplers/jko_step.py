"""The loss of the generative scheme."""

import copy

import torch
from torch import Tensor

from rieszflow.core.torch_modes import full_precision
from rieszflow.samplers.examples import Examples, drawn_between
from rieszflow.samplers.groups import Groups, bent_scores
from rieszflow.samplers.networks.cell_mixture import CellMixture
from rieszflow.samplers.networks.gaussians import Parts
from rieszflow.samplers.networks.generator import Generator
from rieszflow.schemes.base import Task
from rieszflow.schemes.trained_step import TrainedStep
from rieszflow.schemes.training import Training

_RATE, _DECAY = 3e-3, 0.1
# Groups in a batch, and new and real points in each. A condition has only one real point.
_IN_CELLS, _UNDER_CONDITIONS = (64, 16, 16), (96, 8, 1)


class FlowStep(TrainedStep):
    r"""One JKO step of the generator's law: with fresh latents z in each update, minimise

    E‖G(z, c) − Gₖ(z, c)‖² / 2τ + E D²(G(·, c)♯N(0, I), ν_c),

    where c is a component of the mixture with its condition, and ν_c the data that belongs to it.
    Lengths are in units of the component's own width, so narrow ones count as much as wide ones.
    Under a condition, the D² of each coordinate alone is added.
    """

    def __init__(
        self, task: Task, training: Training, updates: int, generator: Generator,
        examples: Examples, cells: Tensor | None, only_skews: bool,
    ) -> None:  # fmt: skip
        super().__init__(task, training, updates)
        bending, self.examples = generator.bending, examples
        self.network = bending.skewing if bending.skewing and only_skews else bending
        self.has_own_network = bending.own is not None
        self.fixed = generator, copy.deepcopy(self.network).eval()  # Not submodules.
        count, self.new, self.real = _UNDER_CONDITIONS if cells is None else _IN_CELLS
        self.count = max(1, (training.batch_size or count) // self.ranks.size)
        self.order = (
            torch.arange(len(examples.codes)) if cells is None else cells.argsort(stable=True)
        )
        self.order = self.order.to(examples.codes.device)
        self.cumulative = examples.weights[self.order].cumsum(0)

    def share(self, iteration: int) -> Tensor:
        generator, before = self.fixed
        with torch.no_grad(), full_precision():
            groups = self._groups(generator)
            z = torch.randn(self.count, self.new, generator.mixture.axes).to(groups.real)
            old = before(z, groups.parts, groups.cells)
        new = self.network(z, groups.parts, groups.cells)
        with full_precision():
            moves = groups.parts.whitened(groups.parts.placed(new - old))
            scores = bent_scores(generator, groups, new, self.task.energy.scene.sums.kernel)
            return (
                moves.square().sum(2).mean() / (2 * self.task.tau) + scores.mean()
            ) / self.ranks.size

    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        return self.settings.decaying_optimizer(self.network, _RATE, _DECAY, fused)

    def _groups(self, generator: Generator) -> Groups:
        mixture, total = generator.mixture, self.cumulative[-1]
        if not isinstance(mixture, CellMixture):
            rows = drawn_between(self.cumulative, 0.0, total, (self.count,))
            # The mixture has seen these rows. Its caution would look too wide here, and be undone.
            return Groups.of(generator, self.examples, rows, is_cautious=False)
        ends = mixture.masses.cumsum(0)
        cells = drawn_between(ends, 0.0, ends[-1], (self.count,))
        high = ends[cells, None]
        rows = drawn_between(
            self.cumulative, high - mixture.masses[cells, None], high, (self.count, self.real)
        )
        parts: Parts = mixture.parts(cells)
        return Groups(parts, cells, self.examples.codes[self.order[rows]])
