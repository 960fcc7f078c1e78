"""A JKO step of the generator that flows from noise."""

from dataclasses import replace

import torch
from torch import Tensor

from rieszflow.applications.samplers.examples import Examples, drawn_between
from rieszflow.applications.samplers.generator_step import GeneratorStep
from rieszflow.applications.samplers.kept_steps import Gain, concluded
from rieszflow.applications.samplers.model import JUDGED_ROWS, Model
from rieszflow.applications.samplers.networks.noise_generator import NoiseGenerator
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.base.clouds import Measure, attach_gradient
from rieszflow.base.streams import stream
from rieszflow.base.torch_modes import full_precision
from rieszflow.pairsums.entropic import Entropic, batch_divergence, default_blur
from rieszflow.problem.functionals.sinkhorn import Sinkhorn
from rieszflow.solvers.networks.layers import tensors_of
from rieszflow.solvers.task import Outcome, Task
from rieszflow.solvers.training.settings import Training

_UPDATES = 130
_NEW_POINTS = 512  # In a batch.
_REAL_POINTS = 2048  # More of these sharpen the force, and cost less than new ones.
_TOLERANCE = 1e-3


class NoiseStep(GeneratorStep):
    r"""One JKO step of the generator's law: with fresh latents z in each update, minimise

    E‖G(z) − Gₖ(z)‖² / 2τ + S(G♯N(0, I), ν),

    where S is the Sinkhorn divergence. Under a category, mass moves only within each level.
    """

    rate, weight_decay = 4e-3, 0.01

    def __init__(
        self, task: Task, training: Training, state: GenerativeState, model: Model
    ) -> None:
        super().__init__(task, training, state, _UPDATES)
        generator, functional = model.generator, task.energy.functional
        assert isinstance(generator, NoiseGenerator) and isinstance(functional, Sinkhorn)
        self.model, self.network = model, generator.network
        self.has_user_code = generator.network.own is not None
        self.examples = examples = Examples.of(model, state.training)
        self.held = Examples.of(model, state.held[:JUDGED_ROWS])
        weights = examples.weights / examples.weights.sum()
        self.blur = functional.blur or default_blur(Measure(examples.codes.double(), weights))
        self.real = min(_REAL_POINTS, len(examples.codes))
        self.new = training.batch_size or _NEW_POINTS

    def batch_loss(self) -> Tensor:
        generator, (before,), examples = self.model.generator, self.before, self.examples
        assert isinstance(generator, NoiseGenerator)
        components, rows = _spread(generator.masses, self.new), _spread(examples.weights, self.real)
        z = examples.codes.new_empty(self.new, generator.layout.dim).normal_()
        x = self.network(z, components)
        with torch.no_grad():
            old = before(z, components)
        with full_precision():
            given = examples.context
            levels = None if given is None else (generator.levels[components], given[rows])
            r = self.task.energy.kernel.order
            value, _, gradient = batch_divergence(
                x.detach(), examples.codes[rows], r, self.blur, levels
            )
            transport = (x - old).square().sum(1).mean() / (2 * self.task.tau)
            return transport + attach_gradient(value, x, gradient / len(x))

    def scores(self) -> Tensor:
        """Their mean is the Sinkhorn divergence to the held-out rows, from fixed latents."""
        held, rng = self.held, stream(self.state.seed, "held")
        count = JUDGED_ROWS // (1 if held.context is None else len(held.context))
        x = self.model.generator.eval().codes(held.context, count, rng)
        new, real = Measure.uniform(x), Measure.uniform(held.codes)
        solver = Entropic(x, held.codes, self.task.energy.kernel.order, self.blur, _TOLERANCE)
        across, g = solver.between(new, real, None)
        mean = across.debiased(solver.within(new)).potential.mean()
        return self.ranks.of_first(g - solver.within(real).potential + mean).cpu()

    def keep(self, losses: tuple[float, ...]) -> Outcome:
        gain = Gain.of(self.best, self.scores())
        state = replace(self.state, residual=tensors_of(self.network))
        return concluded(self.task, state, self.model, gain, losses, gain.mean > 0, is_lenient=True)


def _spread(weights: Tensor, count: int) -> Tensor:
    """One draw from each of `count` equal parts of the mass, for less noise than free ones."""
    ends = weights.cumsum(0)
    edges = torch.arange(count + 1, dtype=ends.dtype, device=ends.device) * (ends[-1] / count)
    return drawn_between(ends, edges[:-1], edges[1:], (count,))
