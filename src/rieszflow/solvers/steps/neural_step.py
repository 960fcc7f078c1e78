"""What the backward and the forward step share: batches, the optimiser, and resampling."""

from abc import abstractmethod
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import as_points
from rieszflow.base.precision import resolving_dtype
from rieszflow.base.streams import seeded_globally
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.landing import Approach
from rieszflow.solvers.networks.base import Guess, Transport
from rieszflow.solvers.networks.custom import Adapter, logging_to
from rieszflow.solvers.networks.deep import DeepTransport
from rieszflow.solvers.networks.smooth import SmoothTransport
from rieszflow.solvers.steps.atoms import starts_at_atoms
from rieszflow.solvers.steps.batches import Batch, Batches
from rieszflow.solvers.steps.moved_density import MovedDensity
from rieszflow.solvers.steps.network_choice import single_network
from rieszflow.solvers.task import Task, single_task
from rieszflow.solvers.training.lbfgs import ROUNDING
from rieszflow.solvers.training.quasi_newton import Landings, QuasiNewton
from rieszflow.solvers.training.settings import Training
from rieszflow.solvers.training.trained_step import TrainedStep

# An explosion's loss is nearly flat in the radii, and their error grows with the cloud, so it gets
# a stricter tolerance. Not in more dimensions: there further updates only fit the latents' noise.
_EXPLOSION_STRICTNESS = 0.01
_STRICT_DIMENSIONS = 3
ROUNDED = 1e-5  # Of the move: float32 weights put a particle within this distance of an atom.
_FREE_UPDATES = 20  # Of free particles, for the residual. On a kink, each halves their error.


class NeuralStep(TrainedStep):
    """Trains one network on `loss`. After the initial guess, only the optimiser sets its weights.

    The loss is in the energy's units. The optimiser sees it divided by `loss_scale`, and the
    network's output divided by `output_scale`. So it meets numbers near 1 at any τ and any length.
    On several ranks each sends its rows through the network, and all compute the whole loss.
    """

    density: MovedDensity | None = None  # With an internal energy.
    approach: Approach | None = None  # If particles may land on atoms of the target.
    implicitness: float  # The part of the step's end in the force that the initial guess follows.

    def __init__(
        self,
        energy: Energy,
        x: Tensor | ArrayLike,
        tau: float,
        network: Any = None,
        training: Training | dict[str, Any] | None = None,
        seed: int = 0,
        *,
        task: Task | None = None,
    ) -> None:
        x, updates = as_points(x, "x").detach(), 0
        task = task or single_task(energy, x.double(), tau, seed)
        if not (isinstance(network, Transport) and isinstance(training, Training)):
            network, training, updates = single_network(task, network, training)
        super().__init__(task, training, updates)
        self.x, self.tau, self.energy, self._dtype = x.double(), float(tau), task.energy, x.dtype
        self.network, self.is_deep = network, isinstance(network, DeepTransport)
        self.batches = Batches(task, self.x, training.batch_rows(len(x), x.shape[1], self.is_deep))
        self.batch = self.batches.whole()
        if isinstance(network, SmoothTransport):
            self.density = MovedDensity(task, network, self.x, tau, self.batch.z, self.implicitness)
            length, self._explodes = self.density.length, False
        else:
            with seeded_globally(task.shared_stream("guess").initial_seed(), x.device):
                guess = self.initial_guess(self.batch.z)
                network.begin(task.particles, self.batch.z, guess)
            length, self._explodes = guess.length, guess.scatter > 0 and starts_at_atoms(task)
            if not self._explodes and (landing := task.energy.landing(self.x)):
                self.approach = landing.approach(task.particles, guess.drift, self.tau)
        self.loss_scale = length * (length / self.tau)
        dtype = resolving_dtype(self.x, length)
        self.energy = task.energy.replaced(in_step=True, dtype=dtype, seed=task.slicing_seed(0))
        self._has_fixed_updates = bool(training.fixed_updates(task.number, self._explodes))
        self.has_user_code = isinstance(network, Adapter) or self.is_customised
        self._residual: float | None = None

    @abstractmethod
    def loss(self, x: Tensor, plan: Tensor, /) -> Tensor:
        """The scheme's objective on a batch, as a scalar in the energy's units."""

    @abstractmethod
    def initial_guess(self, z: Tensor) -> Guess:
        """The move that the network starts from."""

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        """T(x, z) at any points, with derivatives in them and in the weights."""
        return x + self.network.displacement(x, z).to(x.dtype)

    def configure_optimizers(self) -> Any:
        """Quasi-Newton for the local features, and for a deep network Adam with a cosine decay."""
        if self.is_solved:  # This trains only so that callbacks see an update.
            return torch.optim.SGD(self.parameters(), lr=0)
        if not isinstance(self.network, DeepTransport):
            return self._quasi_newton([*self.parameters()], self.updates)
        # A fused optimiser unscales its gradients itself, too late for them to be clipped.
        is_fused = self.trainer.precision == "32-true" or not self.trainer.gradient_clip_val
        residual = 1.0 if self.is_customised or self._explodes else self.residual()
        optimizer = self.settings.optimizer_for(
            self.network, [*self.parameters()], is_fused, residual
        )
        self.train()
        rates = self.settings.scheduler(optimizer, self.updates)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": rates, "interval": "step"}}

    @torch.no_grad()
    def resample(self) -> Tensor:
        """The particles after the step: T(x, z), with fresh z."""
        self.to(self.x.device).eval()  # Lightning leaves it on the CPU.
        x, rows = self.task.particles, self.ranks.rows(len(self.x))
        if self.density:
            self.density.shorten_until_invertible()
        if self.is_deep or self.network.randomness:
            z = self.batches.whole().z
            moved = self.ranks.gather(self.network.push(x[rows], z[rows]), len(x))
        else:  # The network ignores z, so the training batch has the answer.
            moved = x + self._displacement(self.batch)
        return self.energy.confined(self._snapped(moved, slice(None))).to(self._dtype)

    def residual(self) -> float:
        """The network's distance from the minimiser of the scheme's objective, over its move.

        The quasi-Newton method estimates that itself. After another optimiser, the minimiser is
        found by moving free particles, from the network's output on.
        """
        if self.is_solved or self.density or self._residual is not None:
            return self._residual or 0.0
        self.eval()
        with torch.no_grad():
            output = self._displacement(self.batch) / self.network.output_scale
        free = output.float().requires_grad_()
        optimizer = self._quasi_newton([free], _FREE_UPDATES)

        def closure() -> Tensor:
            displacement = self.network.output_scale * free.double()
            loss = self._scheme_loss(self.batch, displacement) / self.loss_scale
            (free.grad,) = torch.autograd.grad(loss, free)
            return loss.detach()

        while not optimizer.is_done:
            optimizer.step(closure)
        return float((free.detach() - output).norm()) / (float(free.detach().norm()) or 1)

    @abstractmethod
    def _scheme_loss(self, batch: Batch, displacement: Tensor) -> Tensor:
        """The paper's objective for this T(x, z) − x, without a subclass's changes to `loss`."""

    # Lightning's hooks.

    def setup(self, stage: str) -> None:
        if self.trainer.max_steps > 0 and not self._has_fixed_updates:
            self.updates = self.trainer.max_steps

    def transfer_batch_to_device(self, batch: int, device: Any, dataloader_idx: int) -> Batch:
        """Adam gets a random batch for each update. A quasi-Newton method needs one fixed loss."""
        if self.is_deep:
            self.batch, seed = self.batches.random(), self.task.slicing_seed(batch)
            self.energy = self.energy.replaced(seed=seed, pair_factor=self.batches.pair_factor)
        return self.batch

    def backward(self, loss: Tensor, *arguments: Any, **options: Any) -> None:
        (loss / self.loss_scale).backward(*arguments, **options)

    def optimizer_step(
        self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None
    ) -> None:
        parts = []

        def closure() -> Tensor | None:
            with logging_to(self.log):
                if (loss := optimizer_closure()) is None:
                    return None
            parts.append(loss / self.ranks.size)
            # Ranks must take the same decisions, also if a subclass's loss differs among them.
            return (loss if self.is_deep else self.ranks.sum(parts[-1])) / self.loss_scale

        optimizer.step(closure=closure)
        if parts:
            self.record(parts[0])
        is_done = isinstance(optimizer, QuasiNewton) and optimizer.is_done
        self._residual = optimizer.residual if is_done else None
        if (
            self.is_solved
            or self.trainer.is_last_batch
            or (is_done and not self._has_fixed_updates)
        ):
            self.trainer.should_stop = True

    def _displacement(self, batch: Batch) -> Tensor:
        """T(x, z) − x in float64."""
        local = self.ranks.rows(len(batch.x))
        rows = local if isinstance(batch.rows, slice) else batch.rows[local].to(self.device)
        output = self.network.at_particles(rows, batch.z[local].to(self.device))
        return self.ranks.joined(
            (self.network.output_scale * output.double()).to(batch.x), len(batch.x)
        )

    def _snapped(self, moved: Tensor, rows: Tensor | slice) -> Tensor:
        radius = ROUNDED * self.network.output_scale
        return self.approach.of_rows(rows).snap(moved, radius) if self.approach else moved

    def _quasi_newton(self, parameters: list[Any], updates: int) -> QuasiNewton:
        task, scales, energy = self.task, self.task.scales, self.task.energy
        is_strict = self._explodes and scales.dim <= _STRICT_DIMENSIONS
        is_known = energy.functional.is_built_of_kernels() and energy.kernel.norm == 2
        return QuasiNewton(
            parameters,
            # The inverse Hessian of the transport cost, which is a mean over particles or features.
            lr=len(parameters[0] if self.density else self.batch.x),
            tolerance=task.tolerance * (_EXPLOSION_STRICTNESS if is_strict else 1),
            resolution=ROUNDING * (scales.energy + abs(task.value)) / self.loss_scale,
            updates=updates,
            landings=None if self.is_customised else self._landings(),
            has_kinks=self.is_customised or not is_known,
        )

    def _landings(self) -> Landings | None:
        return None
