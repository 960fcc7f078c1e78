"""One time step as a LightningModule, whose loss is the scheme's objective."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import torch
from torch import Tensor

from rieszflow.core.clouds import Cloud, rms
from rieszflow.core.coincidence import atom_labels
from rieszflow.core.latents import Latents
from rieszflow.core.streams import stream_on
from rieszflow.core.torch_modes import full_precision
from rieszflow.networks.base import Transport
from rieszflow.networks.own import Adapter
from rieszflow.schemes.base import Task
from rieszflow.schemes.damping import CUT, RECOVERY
from rieszflow.schemes.rounds import Rounds, Standing
from rieszflow.schemes.trained_step import TrainedStep
from rieszflow.schemes.training import Training

_LARGEST_CARRY_OVER = 2  # A larger factor on the previous output would mostly magnify its noise.
_FULL_RESIDUAL = 0.2  # A step that starts with a smaller one trains less, and more gently.
_RESIDUAL_SHARE = 0.3  # Of the task's tolerance: a step with a smaller residual is solved.
_FREE_ITERATIONS = 20  # Of the free particles. On a kink, every other one halves their error.
_NOTABLE_SHARE = 0.02  # Of a step's descent: a round that adds less has stalled.
_LEAST_GAIN = 1e-4  # Of D². A round that lowers it by less does not show in the result.
_BEST_DISCREPANCY = 0.02  # Of spreadʳ/N. It stands in for D² where F has no natural zero.


class Batch(NamedTuple):
    """The particles of all ranks, this rank's part of them, and its latents."""

    members: Tensor
    own: Tensor | slice
    z: Tensor
    seed: int


class NeuralStep(TrainedStep):
    """Draws batches and latents, shares the objective among the ranks, and measures its residual.

    Objectives are in units in which the displacement and its cost are near 1, so one learning
    rate serves every step size, exponent and length scale.
    """

    rounds: Rounds | None = None  # Without them, the step takes all of its `updates`.
    may_skip_training = False  # Whether least squares alone may do a step.

    def __init__(self, task: Task, network: Transport, training: Training, updates: int) -> None:
        super().__init__(task, training, updates)
        self.network, self.has_own_network = network, isinstance(network, Adapter)
        count, dim = task.particles.shape
        self.batch_size = size = training.batch_rows(task, network)
        self.rows = self.ranks.rows(size)
        device = task.particles.device
        self.is_whole = size == count
        self.order = torch.arange(count, device=device)
        # Each of a few atoms gets its share of a batch. That biases `pair_factor` by 1/size, so
        # batches of the user's own size stay plainly random.
        self.is_stratified = network.starts_radial and not (self.is_whole or training.batch_size)
        if self.is_stratified:
            self.order = atom_labels(task.particles).argsort(stable=True)
        own_rows = self.rows.stop - self.rows.start
        self.latents = Latents(own_rows, dim, stream_on(device, task.own_stream("latents")))
        region = task.energy.region
        self.along_domain = region.latent_map(task.particles) if region else None
        self.batches = stream_on(device, task.shared_stream("batches"))
        self.weights = task.particles.new_full((size,), 1 / size)
        # A batch has too large a share of self-pairs, which add nothing; this restores the mean.
        self.pair_factor = 1.0 if self.is_whole else (1 - 1 / count) / (1 - 1 / size)
        self.reach, self.standing = 0.0, Standing(0.0, 0.0)
        self.farthest = math.inf  # No particle will move further, if a search has shown that.
        self.goal, self.rate_share = _RESIDUAL_SHARE * task.tolerance, 1.0

    @abstractmethod
    def objective(self, batch: Batch, output: Tensor) -> Tensor:
        """This rank's share of the step's objective, given the network's `output` on the batch."""

    @abstractmethod
    def displacement_sizes(self, batch: Batch, singular: bool) -> tuple[float, float]:
        """How far particles will move: the time for which they follow the force, and a scatter."""

    @abstractmethod
    def refits(self, is_last: bool) -> bool:
        """Whether least squares may move the output to the `minimiser`."""

    @torch.no_grad()
    def prepare(self, singular: bool) -> bool:
        """Scale the network to the step, and start it near the answer. False if nothing moves."""
        task, batch = self.task, self.draw(-1)
        self.probe, self.singular = batch, singular
        duration, scatter = self.displacement_sizes(batch, singular)
        # Not less than an Euler step: where the search stops at a kink, others must still move.
        reach = math.hypot(
            min(max(duration, task.tau) * rms(task.gradient), self.farthest), scatter
        )
        if not 0 < reach < math.inf:
            self.network.aim(task.particles, reach)
            return False
        self.rescale(reach)
        drift = (task.gradient[batch.own] * (-duration / reach)).float()
        # Start from c · v, where v is the previous step's output and c minimises ‖c v − drift‖².
        old = self.output(batch)
        factor = self.mean(old * drift) / (self.mean(old.square()) or 1)
        self.network.rescale_output(min(_LARGEST_CARRY_OVER, max(0, factor)), scatter / reach)
        if singular:
            self.network.grade_scatter(self.features[batch.own], batch.z, self.ranks.sum)
            return True
        self.measure(self.fit_output(drift), is_last=False)
        self.rate_share = min(1.0, self.standing.residual / _FULL_RESIDUAL)
        if self.rounds:
            self.rounds.shorten(self.rate_share)
        return True

    def rescale(self, reach: float) -> None:
        """Make a displacement of `reach` the unit of the network's output."""
        self.reach = reach
        self.network.aim(self.task.particles, reach)
        self.features = self.network.features(self.task.particles)

    @torch.no_grad()
    def conclude(self) -> None:
        """Adjust the trained network before it resamples. Whole rounds have done that already."""
        if self.losses and not (self.rounds and self._round_is_over):
            self.measure(self.output(self.probe), is_last=True)

    def fit_output(self, wanted: Tensor, is_last: bool = False) -> Tensor:
        features = self.features[self.probe.own]
        return self.network.fit_output(features, self.probe.z, wanted, self.ranks.sum, is_last)

    @torch.no_grad()
    def measure(self, output: Tensor, is_last: bool) -> None:
        """Sets `standing`, after a Gauss–Newton step in the output layer where that gains."""
        value, pull = self.pull(output)
        wanted, doubt = self.minimiser(output, pull)
        size = self.mean(wanted.square()) or 1

        def standing(own: Tensor, value: float) -> Standing:
            square = self.mean((own - wanted).square()) + doubt
            return Standing((square / size) ** 0.5, value)

        self.standing, self.measured = standing(output, value), output
        if self.singular or not self.network.has_output_layer or not self.refits(is_last):
            return
        kept = [parameter.clone() for parameter in self.network.parameters()]
        new = standing(fitted := self.fit_output(wanted, is_last), self.value(fitted))
        # Training is noisier under a fit's large weights, so before it the fit must gain much.
        if new.value < self.standing.value and (
            is_last or new.residual < self.standing.residual / 2
        ):
            self.standing, self.measured = new, fitted
        else:
            for parameter, before in zip(self.network.parameters(), kept, strict=True):
                parameter.copy_(before)

    def minimiser(self, output: Tensor, pull: Tensor) -> tuple[Tensor, float]:
        """Where free particles descend to from `output`, and the mean square of their last move.

        Each halves its rate when it turns round, and so comes to rest also on a kink, where the
        objective's gradient does not vanish.
        """
        stable = 1 / (1 + self.task.tau / self.task.scales.time)
        rates = torch.full_like(output[:, :1], stable)
        small = (self.goal / 2) ** 2 * self.mean(output.square())
        for _ in range(_FREE_ITERATIONS):
            output = output - rates * pull
            if self.mean(((rates / stable).clamp_max(1) * pull).square()) <= small:
                break
            before, pull = pull, self.pull(output)[1]
            has_turned = (before * pull).sum(1, keepdim=True) < 0
            rates = torch.where(has_turned, CUT * rates, RECOVERY * rates).clamp_max(1)
        return output, self.mean((rates * pull).square())

    def probed_objective(self, batch: Batch, output: Tensor) -> Tensor:
        """The one by whose minimiser the residual is measured."""
        return self.objective(batch, output)

    def value(self, output: Tensor) -> float:
        return float(self.ranks.sum(self.probed_objective(self.probe, output)))

    @torch.enable_grad()
    def pull(self, output: Tensor, batch: Batch | None = None) -> tuple[float, Tensor]:
        """The `value`, by default on the probing batch, and its gradient in each row's output."""
        output = output.detach().requires_grad_()
        value = self.probed_objective(batch or self.probe, output)
        (gradient,) = torch.autograd.grad(value, output)
        return float(self.ranks.sum(value.detach())), self.batch_size * gradient

    def rate_factor(self, iteration: int) -> float:
        if self.rounds is None:
            return self.settings.rate_factor(iteration, self.updates, self.network.starts_radial)
        return self.settings.rate_factor(iteration - self.rounds.start, self.rounds.length)

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        if self.rounds is None or not self._round_is_over:
            return
        before, task, scales = self.standing, self.task, self.task.scales
        self.eval().measure(self.output(self.probe), is_last=True)
        self.train()
        descent = self.value(torch.zeros_like(self.measured)) - self.standing.value
        size = _BEST_DISCREPANCY * scales.energy / scales.n_particles
        size = abs(task.value) if task.energy.functional.has_zero else size
        least = _LEAST_GAIN * size * task.tau / self.reach**2 * (not task.is_adaptive)
        notable = descent * (self.goal if task.is_adaptive else _NOTABLE_SHARE)
        is_solved = self.standing.residual <= self.goal
        if is_solved or not self.rounds.goes_on(before, self.standing, notable, least):
            self.trainer.should_stop = True

    @property
    def _round_is_over(self) -> bool:
        return (
            self.rounds is not None and len(self.losses) == self.rounds.start + self.rounds.length
        )

    def draw(self, iteration: int) -> Batch:
        seed = self.task.slicing_seed(iteration)
        members = self.order if self.is_whole else self._some_members(seed)
        own = self.rows if self.is_whole else members[self.rows]
        z = self.latents.draw()
        return Batch(members, own, self.along_domain(own, z) if self.along_domain else z, seed)

    def _some_members(self, seed: int) -> Tensor:
        count, size, device = len(self.order), self.batch_size, self.order.device
        if self.is_stratified:
            places = torch.arange(seed % count, count * size, count, device=device)
            return self.order[places // size]
        return torch.randperm(count, generator=self.batches, device=device)[:size].sort().values

    def output(self, batch: Batch) -> Tensor:
        return self.network(self.features[batch.own], batch.z)

    def cloud(self, local: Tensor, batch: Batch) -> Cloud:
        points = self.ranks.gather(local, len(batch.members))
        return Cloud(points, self.weights, self.ranks, self.pair_factor, batch.seed)

    def mean(self, local: Tensor) -> float:
        """The mean over the batch of each row's sum."""
        return float(self.ranks.sum(local.sum())) / self.batch_size

    def share(self, iteration: int) -> Tensor:
        batch = self.draw(iteration)
        output = self.output(batch).float()
        with full_precision():  # Mixed precision is for the network alone.
            return self.objective(batch, output)

    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        return self.settings.optimizer_for(self.network, fused, self.rate_share)
