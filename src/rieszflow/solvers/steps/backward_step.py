"""One step of the backward scheme: Algorithm 1 of the paper."""

import itertools

import torch
from torch import Tensor

from rieszflow.base.neighbours import nearest
from rieszflow.solvers.networks.base import Guess
from rieszflow.solvers.steps.batches import Batch
from rieszflow.solvers.steps.initial_guess import backward_guess
from rieszflow.solvers.steps.neural_step import NeuralStep
from rieszflow.solvers.training.quasi_newton import Landings

_UPDATES_PER_SEARCH = 6  # For the nearest atoms, which change only within a long step.


class BackwardStep(NeuralStep):
    """One JKO step as a LightningModule. It learns the T(x, z) that minimises

    E‖T(x, z) − x‖² / 2τ + F(T♯(μ ⊗ N(0, I))).

    The latent z lets an atom split, which no transport map can do.

    Args:
        energy: F.
        x: The particles of μ, shape (N, d).
        tau: The step size τ.
        network: As in `flow`.
        training: The keys of the `training` group.
        seed: Of the latents and the initial weights.
        task: The step's place in a flow. A scheme passes it.

    >>> import lightning, torch, rieszflow as rf
    >>> step = BackwardStep(rf.Energy(), torch.zeros(200, 1), tau=0.5)
    >>> lightning.Trainer(barebones=True).fit(step)
    >>> round(step.resample().max().item(), 1)  # Uniform on [−τ, τ].
    0.5
    """

    implicitness = 1.0

    def loss(self, x: Tensor, moved: Tensor) -> Tensor:
        """The objective in the energy's units, for a batch x and `moved` = T(x, z)."""
        return (moved - x).square().sum(1).mean() / (2 * self.tau) + self.energy(moved)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        """Lightning calls this for each update, with particles `batch.x` and latents `batch.z`."""
        loss = self.loss(batch.x, self._moved(batch, self._displacement(batch)))
        return loss + self.loss_scale * self.density.folding() if self.density else loss

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        if not self.training:
            return super().forward(x, z)
        if torch.equal(x, (batch := self.batch).x.to(x)) and torch.equal(z, batch.z.to(z)):
            return self._moved(batch, self._displacement(batch)).to(x)
        # Under BDF2 the batch lies ahead of the particles, which are what the network moves.
        leads = batch.x - self.task.particles[batch.rows]
        if leads.any():
            x = x - leads[nearest(x.detach().to(leads), batch.x, 1)[:, 0]].to(x)
        return super().forward(x, z)

    def initial_guess(self, z: Tensor) -> Guess:
        return backward_guess(self.task, z)

    def _scheme_loss(self, batch: Batch, displacement: Tensor) -> Tensor:
        return BackwardStep.loss(self, batch.x, self._moved(batch, displacement))

    def _moved(self, batch: Batch, displacement: Tensor) -> Tensor:
        """T(x, z), projected onto the domain if there is one."""
        moved = self._snapped(self.task.particles[batch.rows] + displacement, batch.rows)
        return self.energy.region.projected(moved) if self.energy.region else moved

    def _landings(self) -> Landings | None:
        rows, scale = self.batch.rows, float(self.network.output_scale)
        x, updates, atoms = self.task.particles[rows], itertools.count(), torch.empty(0)

        def landings(output: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
            nonlocal atoms
            old = self.approach
            assert self.approach and old
            if (update := next(updates)) % _UPDATES_PER_SEARCH == 0:
                if update and isinstance(rows, slice):
                    self.approach = (
                        old.landing.approach(x, scale * output.double(), self.tau) or old
                    )
                atoms = ((self.approach.atoms[rows] - x) / scale).float()  # As outputs.
            offsets = output - atoms
            ahead, is_held = self.approach.of_rows(rows).step(
                offsets, -step, scale, self._precision
            )
            return offsets.sub_(ahead), is_held

        return landings if self.approach else None
