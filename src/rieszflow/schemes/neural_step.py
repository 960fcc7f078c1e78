"""One time step as a LightningModule, whose loss is the scheme's objective."""

import math
from abc import abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.core.clouds import Cloud
from rieszflow.core.latents import Latents
from rieszflow.core.streams import stream_on
from rieszflow.core.torch_modes import full_precision
from rieszflow.networks.base import Transport
from rieszflow.networks.own import Adapter
from rieszflow.schemes.base import Task
from rieszflow.schemes.trained_step import TrainedStep
from rieszflow.schemes.training import Training

_LARGEST_CARRY_OVER = 2  # A larger factor on the previous output would mostly magnify its noise.
_FULL_RESIDUAL = 0.2  # A step that starts with a smaller one trains less, and more gently.


class Batch(NamedTuple):
    """The particles of all ranks, this rank's part of them, and its latents."""

    members: Tensor
    own: Tensor | slice
    z: Tensor
    seed: int


class NeuralStep(TrainedStep):
    """Draws batches and latents, and shares the objective among the ranks.

    Objectives are in units in which the displacement and its cost are near 1, so one learning
    rate serves every step size, exponent and length scale.
    """

    def __init__(self, task: Task, network: Transport, training: Training, updates: int) -> None:
        super().__init__(task, training, updates)
        self.network, self.has_own_network = network, isinstance(network, Adapter)
        count, dim = task.particles.shape
        self.batch_size = size = training.batch_rows(count, dim)
        self.rows = self.ranks.rows(size)
        device = task.particles.device
        self.everyone = torch.arange(count, device=device)
        own_rows = self.rows.stop - self.rows.start
        self.latents = Latents(own_rows, dim, stream_on(device, task.own_stream("latents")))
        self.batches = stream_on(device, task.shared_stream("batches"))
        self.weights = task.particles.new_full((size,), 1 / size)
        # A batch has too large a share of self-pairs, which add nothing; this restores the mean.
        self.pair_factor = 1.0 if size == count else (1 - 1 / count) / (1 - 1 / size)
        self.reach, self.need = 0.0, 1.0
        self.farthest = math.inf  # No particle will move further, if a search has shown that.

    @abstractmethod
    def objective(self, batch: Batch, output: Tensor) -> Tensor:
        """This rank's share of the step's objective, given the network's `output` on the batch."""

    @abstractmethod
    def displacement_sizes(self, batch: Batch, singular: bool) -> tuple[float, float]:
        """How far particles will move: the time for which they follow the force, and a scatter."""

    def prepare(self, singular: bool) -> bool:
        """Scale the network to the step, and start it near the answer. False if nothing moves."""
        task, batch = self.task, self.draw(-1)
        duration, scatter = self.displacement_sizes(batch, singular)
        # Not less than an Euler step: where the search stops at a kink, others must still move.
        force = float(task.gradient.square().sum(1).mean().sqrt())
        reach = math.hypot(min(max(duration, task.tau) * force, self.farthest), scatter)
        if not 0 < reach < math.inf:
            self.network.aim(task.particles, reach)
            return False
        self.rescale(reach)
        drift = (task.gradient[batch.own] * (-duration / reach)).float()
        # Start from c · v, where v is the previous step's output and c minimises ‖c v − drift‖².
        with torch.no_grad():
            old = self.output(batch)
        factor = self.mean(old * drift) / (self.mean(old.square()) or 1)
        self.network.rescale_output(min(_LARGEST_CARRY_OVER, max(0, factor)), scatter / reach)
        if singular:
            self.network.grade_scatter(self.features[batch.own], batch.z, self.ranks.sum)
        else:
            self.fit_output(batch, drift)
            self.need = min(1.0, self._residual(batch) / _FULL_RESIDUAL)
            self.updates = self.settings.shortened(self.updates, self.need, task.number)
        return True

    @torch.enable_grad()
    def _residual(self, batch: Batch) -> float:
        """The RMS of the objective's gradient in the output, which is 0 at the step's answer."""
        output = self.output(batch).detach().requires_grad_()
        (gradient,) = torch.autograd.grad(self.objective(batch, output), output)
        return math.sqrt(self.mean((self.batch_size * gradient).square()))

    def rescale(self, reach: float) -> None:
        """Make a displacement of `reach` the unit of the network's output."""
        self.reach = reach
        self.network.aim(self.task.particles, reach)
        self.features = self.network.features(self.task.particles)

    def fit_output(self, batch: Batch, wanted: Tensor, is_last: bool = False) -> None:
        self.network.fit_output(self.features[batch.own], batch.z, wanted, self.ranks.sum, is_last)

    def conclude(self) -> None:
        """Adjust the trained network before it resamples."""

    def draw(self, iteration: int) -> Batch:
        index, size = self.everyone, self.batch_size
        own: Tensor | slice = self.rows
        if size < len(index):
            order = torch.randperm(len(index), generator=self.batches, device=index.device)
            index = order[:size].sort().values
            own = index[self.rows]
        z = self.task.energy.latents(self.task.particles[own], self.latents.draw())
        return Batch(index, own, z, self.task.slicing_seed(iteration))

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
        return self.settings.optimizer_for(self.network, fused, self.need)
