"""One step of the forward scheme: Algorithm 2 of the paper."""

from functools import cached_property
from typing import Any, Literal

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.errors import SettingError
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.diffusion_checks import check_forward_diffusion
from rieszflow.solvers.networks.base import Guess
from rieszflow.solvers.steps.batches import Batch
from rieszflow.solvers.steps.initial_guess import forward_guess
from rieszflow.solvers.steps.neural_step import NeuralStep
from rieszflow.solvers.steps.one_sided import OneSidedDerivative, check_start
from rieszflow.solvers.task import Task
from rieszflow.solvers.training.settings import Training


class ForwardStep(NeuralStep):
    """One Euler step as a LightningModule. It learns the velocity v(x, z) that minimises

    DᵥF(μ) + ½ E‖v(x, z)‖²,

    and moves by τ v. The one-sided derivative DᵥF sees that splitting an atom lowers F.

    Args:
        energy: F. `x`, `tau`, `network`, `training`, `seed` and `task` are as in `BackwardStep`.
        objective: "quadratic" for the above, or the paper's "quotient" DᵥF/‖v‖. That has the same
            direction but no length, so `resample` rescales v by −DᵥF/‖v‖².

    >>> import lightning, rieszflow as rf
    >>> step = ForwardStep(rf.Energy(), torch.zeros(200, 1), tau=0.5)
    >>> lightning.Trainer(barebones=True).fit(step)
    >>> round(step.resample().max().item(), 1)  # Uniform on [−τ, τ].
    0.5
    """

    implicitness = 0.5  # As in the trapezoid rule, the least that is stable at any τ.

    def __init__(
        self, energy: Energy, x: Tensor | ArrayLike, tau: float, network: Any = None,
        training: Training | dict[str, Any] | None = None, seed: int = 0, *,
        objective: Literal["quadratic", "quotient"] = "quadratic", task: Task | None = None,
    ) -> None:  # fmt: skip
        if objective not in ("quadratic", "quotient"):
            raise SettingError("objective", f"={objective!r} is not quadratic or quotient.")
        super().__init__(energy, x, tau, network, training, seed, task=task)
        if self.density:
            check_forward_diffusion(self.task.log_density, objective)
        elif task is None:  # A flow has done this check at its start.
            check_start(self.x, self.energy.leading_kernel)
        self.objective = objective
        speed = float(self.network.output_scale) / self.tau
        self.loss_scale = speed if objective == "quotient" else speed**2
        # Without kinks the minimiser is −∇F. That is the initial guess, which local features
        # represent exactly.
        is_plain = not (self.is_customised or self.is_deep or self._has_fixed_updates)
        self.is_solved = is_plain and not self._one_sided.kinks

    def loss(self, x: Tensor, velocity: Tensor) -> Tensor:
        """The objective in the energy's units, for a batch x and `velocity` = v(x, z)."""
        square = velocity.square().sum(1).mean()
        if self.objective == "quotient":
            return self.derivative(velocity) / square.where(square > 0, 1).sqrt()
        return self.derivative(velocity) + square / 2

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        """Lightning calls this for each update, with particles `batch.x` and latents `batch.z`."""
        loss = self.loss(batch.x, self._displacement(batch) / self.tau)
        return loss + self.loss_scale * self.density.folding() if self.density else loss

    def derivative(self, velocity: Tensor) -> Tensor:
        """DᵥF(μ) on the current batch. The entropy's is −E div v."""
        external = self._one_sided(velocity, self.batch.rows, self.energy)
        return external + self.density.derivative(self.tau) if self.density else external

    @torch.no_grad()
    def resample(self) -> Tensor:
        if self.objective == "quotient":
            self.to(self.x.device).eval()
            v = self._displacement(self.batch) / self.tau
            if square := float(v.square().sum(1).mean()):
                self.network.output_scale.mul_(max(0, -float(self.derivative(v)) / square))
        return super().resample()

    def initial_guess(self, z: Tensor) -> Guess:
        return forward_guess(self.task, z, self._one_sided, self.is_deep)

    @cached_property
    def _one_sided(self) -> OneSidedDerivative:
        return OneSidedDerivative(self.task)

    def _scheme_loss(self, batch: Batch, displacement: Tensor) -> Tensor:
        velocity = displacement / self.tau
        return self.derivative(velocity) + velocity.square().sum(1).mean() / 2
