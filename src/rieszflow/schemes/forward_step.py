"""The loss of the forward scheme."""

import torch
from torch import Tensor

from rieszflow.core.clouds import Field, attach_gradient
from rieszflow.networks.base import Transport
from rieszflow.schemes.base import Task, free_particles
from rieszflow.schemes.neural_step import Batch, NeuralStep
from rieszflow.schemes.training import Training

_FIRST_SCATTER = 1e-3  # Any v ≠ 0 will do, as the quotient does not depend on its length.
_CLOSING_BATCHES = 4  # With kinks the last estimate of DᵥF depends on z, and needs averaging.


class ForwardStep(NeuralStep):
    r"""One Euler step: learn the velocity plan v(x, ·) of steepest descent, and move by τ v.

    DᵥF is ⟨∇F, v⟩ plus the kinks at coincident points, so the force is computed once a step.
    """

    def __init__(
        self, task: Task, network: Transport, training: Training, updates: int, quotient: bool
    ) -> None:
        super().__init__(task, network, training, updates)
        self.quotient, self.kinks = quotient, task.energy.kinks(free_particles(task))
        # Without kinks the quadratic objective is one of least squares.
        self.may_skip_training = not self.kinks and network.has_output_layer

    def prepare(self, singular: bool) -> bool:
        # Without kinks the best plan is a map, as the paper remarks, and z would only add noise.
        self.network.randomness.fill_(bool(self.kinks))
        moves = super().prepare(singular)
        if moves and self.quotient and singular:
            self.network.rescale_output(1, _FIRST_SCATTER)  # The quotient is 0/0 at v = 0.
        return moves

    def rescale(self, reach: float) -> None:
        super().rescale(reach)
        self.speed = reach / self.task.tau
        gradient, region = self.task.gradient, self.task.energy.region
        gradient = region.pressing(self.task.particles, gradient) if region else gradient
        self.slopes = (gradient / (self.speed * self.batch_size)).float()

    def derivative(self, v: Tensor, batch: Batch) -> Tensor:
        """This rank's share of DᵥF, in units of the speed squared."""
        linear = (self.slopes[batch.own] * v).sum()
        if not self.kinks:
            return linear
        value, gradient = self._kinks(v, batch).scaled(1 / self.speed)
        return linear + attach_gradient(value, v, gradient / len(batch.members))

    def objective(self, batch: Batch, output: Tensor) -> Tensor:
        if not self.quotient:
            return self.probed_objective(batch, output)
        derivative, square = (
            self.derivative(output, batch),
            output.square().sum() / len(batch.members),
        )
        # The quotient of the ranks' sums, linearised in this rank's shares.
        whole, norm = self.ranks.sum(derivative.detach()), self.ranks.sum(square.detach()).sqrt()
        return derivative / norm - whole / (2 * norm**3) * (square - square.detach())

    def to_energy(self, loss: float) -> float:
        return loss * self.speed ** (1 if self.quotient else 2)

    @torch.no_grad()
    def conclude(self) -> None:
        """The paper's rescaling by (DᵥF/‖v‖²)⁻, with kinks on a few fresh batches."""
        if not self.reach:
            return
        if self.has_own_network and not self.losses:  # Its first fit was held back for training.
            self.measure(self.measured, is_last=True)
        super().conclude()
        batches = [self.draw(-2 - extra) for extra in range(_CLOSING_BATCHES * bool(self.kinks))]
        plans = [(self.output(batch), batch) for batch in batches] or [(self.measured, self.probe)]
        derivative = sum(float(self.ranks.sum(self.derivative(*plan))) for plan in plans)
        factor = max(0, -derivative / (sum(self.mean(v.square()) for v, _ in plans) or 1))
        self.network.reach.mul_(factor)
        if self.quotient:
            self.measure(factor * self.measured, is_last=True)

    def minimiser(self, output: Tensor, pull: Tensor) -> tuple[Tensor, float]:
        if self.kinks:
            return super().minimiser(output, pull)
        return -self.batch_size * self.slopes[self.probe.own], 0.0

    def probed_objective(self, batch: Batch, output: Tensor) -> Tensor:
        """The quadratic one, also where the quotient is trained."""
        return self.derivative(output, batch) + output.square().sum() / len(batch.members) / 2

    def refits(self, is_last: bool) -> bool:
        return is_last and not self.kinks and not self.quotient

    def displacement_sizes(self, batch: Batch, singular: bool) -> tuple[float, float]:
        """At the best speed along unit directions, ½ speed² balances the kinks' descent."""
        if not self.kinks:
            return self.task.tau, 0.0
        directions = torch.nn.functional.normalize(batch.z, dim=1)
        descent = -float(self.ranks.sum(self._kinks(directions, batch).value))
        return self.task.tau, self.task.tau * max(0, descent)

    def _kinks(self, v: Tensor, batch: Batch) -> Field:
        """Only the part of v along the domain parts an atom."""
        x, along = self.task.particles[batch.own], self.task.energy.tangent
        cloud = self.cloud(-along(x, -v.detach()), batch)
        first, *others = (kink(batch.members, cloud) for kink in self.kinks)
        for other in others:
            first = first.plus(other)
        return Field(first.value, along(x, first.gradient))
