"""A JKO step of the generator that flows from noise."""

import copy
from dataclasses import replace

import torch
from torch import Tensor

from rieszflow.applications.samplers.examples import Examples, drawn_between
from rieszflow.applications.samplers.kept_steps import Gain, concluded
from rieszflow.applications.samplers.model import JUDGED_ROWS, Model
from rieszflow.applications.samplers.networks.noise_generator import NoiseGenerator
from rieszflow.applications.samplers.sampler_step import SamplerStep
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.base.clouds import Measure, attach_gradient
from rieszflow.base.streams import stream
from rieszflow.base.torch_modes import full_precision
from rieszflow.pairsums.entropic import Entropic, batch_divergence, default_blur
from rieszflow.problem.functionals.sinkhorn import Sinkhorn
from rieszflow.solvers.networks.layers import load_into, tensors_of
from rieszflow.solvers.task import Outcome, Task
from rieszflow.solvers.training.fit import fit
from rieszflow.solvers.training.settings import Training

_UPDATES = 130
_RATE = 4e-3
_WEIGHT_DECAY = 0.01
_NEW_POINTS = 512  # In a batch.
_REAL_POINTS = 2048  # More of these sharpen the force, and cost less than new ones.
_TOLERANCE = 1e-3


class NoiseStep(SamplerStep):
    r"""One JKO step of the generator's law: with fresh latents z in each update, minimise

    E‖G(z) − Gₖ(z)‖² / 2τ + S(G♯N(0, I), ν),

    where S is the Sinkhorn divergence. Under a category, mass moves only within each level.
    """

    def __init__(
        self, task: Task, training: Training, generator: NoiseGenerator, examples: Examples,
        blur: float,
    ) -> None:  # fmt: skip
        super().__init__(task, training, training.iterations or _UPDATES)
        self.network, self.examples, self.blur = generator.network, examples, blur
        self.has_user_code = generator.network.own is not None
        self.fixed = generator, copy.deepcopy(self.network).eval()  # Not submodules.
        self.real = min(_REAL_POINTS, len(examples.codes))
        self.new = training.batch_size or _NEW_POINTS

    def share(self, iteration: int) -> Tensor:
        (generator, before), examples = self.fixed, self.examples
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
            return (transport + attach_gradient(value, x, gradient / len(x))) / self.ranks.size

    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        return self.settings.decaying_optimizer(self.network, _RATE, _WEIGHT_DECAY, fused)


def noise_step(task: Task, state: GenerativeState, model: Model, training: Training) -> Outcome:
    generator, functional = model.generator, task.energy.functional
    assert isinstance(generator, NoiseGenerator) and isinstance(functional, Sinkhorn)
    examples = Examples.of(model, state.training)
    held = Examples.of(model, state.held[:JUDGED_ROWS])
    shares = examples.weights / examples.weights.sum()
    blur = functional.blur or default_blur(Measure(examples.codes.double(), shares))

    def scores() -> Tensor:
        """Their mean is the Sinkhorn divergence to the held-out rows, from fixed latents."""
        count = JUDGED_ROWS // (1 if held.context is None else len(held.context))
        x = generator.eval().codes(held.context, count, stream(state.seed, "held"))
        ours, theirs = Measure.uniform(x), Measure.uniform(held.codes)
        solver = Entropic(x, held.codes, task.energy.kernel.order, blur, _TOLERANCE)
        across, g = solver.between(ours, theirs, None)
        own = across.debiased(solver.within(ours)).potential.mean()
        return task.energy.ranks.of_first(g - solver.within(theirs).potential + own).cpu()

    best = scores() if state.scores is None else state.scores
    if state.residual:
        load_into(generator.network, state.residual)
    losses = fit(NoiseStep(task, training, generator, examples, blur))
    task.energy.ranks.unify(generator.network.buffers())
    gain, state = Gain.of(best, scores()), replace(state, residual=tensors_of(generator.network))
    return concluded(task, state, model, gain, losses, gain.mean > 0, is_lenient=True)


def _spread(weights: Tensor, count: int) -> Tensor:
    """One draw from each of `count` equal parts of the mass, for less noise than free ones."""
    ends = weights.cumsum(0)
    edges = torch.arange(count + 1, dtype=ends.dtype, device=ends.device) * (ends[-1] / count)
    return drawn_between(ends, edges[:-1], edges[1:], (count,))
