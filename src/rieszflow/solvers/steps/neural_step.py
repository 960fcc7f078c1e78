"""What the backward and the forward step share: batches, the optimiser, and resampling."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import as_points
from rieszflow.base.errors import SettingError
from rieszflow.base.precision import resolving_dtype
from rieszflow.base.streams import seeded_globally
from rieszflow.problem.functionals.base import needs_whole_cloud
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.landing import Approach
from rieszflow.solvers.networks.base import Guess, Network, Transport
from rieszflow.solvers.networks.choice import Auto, as_network
from rieszflow.solvers.networks.custom import Adapter, logging_to
from rieszflow.solvers.networks.deep import DeepTransport
from rieszflow.solvers.networks.local import Local
from rieszflow.solvers.networks.mlp import Mlp
from rieszflow.solvers.networks.smooth import SmoothTransport
from rieszflow.solvers.steps.atoms import starts_at_atoms
from rieszflow.solvers.steps.batches import Batch, Batches
from rieszflow.solvers.steps.moved_density import MovedDensity
from rieszflow.solvers.steps.network_choice import chosen_network
from rieszflow.solvers.task import Task, single_task
from rieszflow.solvers.training.gauss_newton import GaussNewton
from rieszflow.solvers.training.lbfgs import ROUNDING
from rieszflow.solvers.training.quasi_newton import Landings, QuasiNewton
from rieszflow.solvers.training.settings import Training
from rieszflow.solvers.training.trained_step import TrainedStep

# An explosion's loss is nearly flat in the radii, and their error grows with the cloud, so it gets
# a stricter tolerance. Not in more dimensions: there further updates only fit the latents' noise.
_EXPLOSION_STRICTNESS = 0.01
_STRICT_DIMENSIONS = 3
_MOST_UPDATES = 50  # Of L-BFGS. Only particles that land on atoms need so many.
_WARM_UPDATES = 12  # Of the MLP, if it goes on from the last step's. More hardly lower D².
_ADAM_UPDATES = 100
_ADAM_EXPLOSION_UPDATES = 1000  # An explosion starts from nothing.
_FREE_UPDATES = 20  # Of free particles, for the residual. On a kink, each halves their error.


class NeuralStep(TrainedStep):
    """Trains one network on `loss`. After the initial guess, only the optimiser sets its weights.

    The loss is in the energy's units. The optimiser sees it divided by `loss_scale`, and the
    network's output divided by `output_scale`. So it meets numbers near 1 at any τ and any length.
    On several ranks each sends its rows through the network, and all compute the whole loss.
    """

    density: MovedDensity | None = None  # With an internal energy.
    network: Transport
    explodes = False  # Whether it splits atoms.
    approach: Approach | None = None  # If particles may land on atoms of the target.
    implicitness: float  # θ of the θ-method that a diffusion's initial guess solves.
    _residual: float | None = None
    _observe: Callable[[Tensor, Tensor], Tensor] | None = None  # A hook on the output's gradient.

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
        x, is_single = as_points(x, "x").detach(), task is None
        task = task or single_task(energy, x.double(), tau, seed)
        training = training if isinstance(training, Training) else Training(**training or {})
        super().__init__(task, training, 0)
        self.x, self.tau, self.energy, self._dtype = x.double(), float(tau), task.energy, x.dtype
        try:
            kind = as_network(network)
        except ValueError as error:
            raise SettingError("network", f" is not allowed: {error}.") from None
        kind = chosen_network(kind, task.energy, task.scales, training.is_stochastic)
        if is_single:
            kind.parameter_count(task.scales)  # This checks a user's network against the contract.
        self.is_deep = self._draws_batches = not isinstance(kind, Local | Auto)
        is_whole = needs_whole_cloud(task.energy.functional) and not training.batch_size
        self.batches = Batches(task, self.x, len(x) if is_whole else training.batch_rows(*x.shape))
        self.batch, self._usual_updates = self.batches.whole(), _MOST_UPDATES
        if task.energy.diffuses:
            self.network = smooth = SmoothTransport(x.shape[1]).to(x.device)
            self.density = MovedDensity(task, smooth, self.x, tau, self.batch.z, self.implicitness)
        else:
            self._begin(kind, self.initial_guess(self.batch.z))
        length = float(self.network.output_scale)
        self.loss_scale, dtype = length * (length / self.tau), resolving_dtype(self.x, length)
        self.energy = task.energy.replaced(
            in_step=True, dtype=dtype, seed=task.slicing_seed(0),
            moved_density=self.density and self.density.after,
        )  # fmt: skip
        self.updates = training.fixed_updates(task.number, self.explodes) or 0
        self._has_fixed_updates = bool(self.updates)
        self.has_user_code = isinstance(self.network, Adapter) or self.is_customised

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
        """L-BFGS. A deep network takes Adam if that is asked for, or if its loss is random."""
        network, parameters = self.train().network, [*self.parameters()]
        if self.is_solved:  # This trains only so that callbacks see an update.
            return torch.optim.SGD(parameters, lr=0)
        options = self._options(self.updates or self._usual_updates)
        if not isinstance(network, DeepTransport):
            return QuasiNewton(parameters, **options)
        is_plain = self.trainer.precision == "32-true" and not self.settings.is_stochastic
        if is_plain and network.is_linear and not (self.has_user_code and self._has_random_loss()):
            rng, self._draws_batches = self.task.shared_stream("gains"), False
            solver = GaussNewton(parameters, network, self.batch.z, rng, **options)
            self._observe = solver.observe
            return solver
        # A fused optimiser unscales its gradients itself, too late for them to be clipped.
        is_fused = self.trainer.precision == "32-true" or not self.trainer.gradient_clip_val
        residual = 1.0 if self.is_customised or self.explodes else self.residual()
        optimizer = self.settings.optimizer_for(network, parameters, is_fused, residual)
        self.train()
        rates = self.settings.scheduler(optimizer, len(self.train_dataloader()))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": rates, "interval": "step"}}

    @torch.no_grad()
    def resample(self) -> Tensor:
        """The particles after the step: T(x, z), with fresh z."""
        self.to(self.x.device).eval()  # Lightning leaves it on the CPU.
        x, rows = self.task.particles, self.ranks.rows(len(self.x))
        if self.density:
            self.density.shorten_until_invertible()
        if self._draws_batches or self.network.randomness:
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
        optimizer = QuasiNewton([free], **self._options(_FREE_UPDATES))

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

    def train_dataloader(self) -> range:
        of_adam = _ADAM_EXPLOSION_UPDATES if self.explodes else _ADAM_UPDATES
        return range(self.updates or (of_adam if self._draws_batches else self._usual_updates))

    def transfer_batch_to_device(self, batch: int, device: Any, dataloader_idx: int) -> Batch:
        """Adam gets a random batch for each update. A quasi-Newton method needs one fixed loss."""
        if self._draws_batches:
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
            return (loss if self._draws_batches else self.ranks.sum(parts[-1])) / self.loss_scale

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
            self.trainer.should_stop, self._observe = True, None

    def _displacement(self, batch: Batch) -> Tensor:
        """T(x, z) − x in float64."""
        local = self.ranks.rows(len(batch.x))
        rows = local if isinstance(batch.rows, slice) else batch.rows[local].to(self.device)
        output = self.network.at_particles(rows, batch.z[local].to(self.device))
        output = self.ranks.joined(output.to(batch.x.device), len(batch.x))
        if (observe := self._observe) and output.requires_grad:
            values = output.detach()  # Each rank's own rows count, should their losses differ.
            output.register_hook(lambda g: observe(values, self.ranks.gather(g[local], len(g))))
        return self.network.output_scale.to(batch.x) * output.double()

    def _snapped(self, moved: Tensor, rows: Tensor | slice) -> Tensor:
        radius = self._precision * self.network.output_scale
        return self.approach.of_rows(rows).snap(moved, radius) if self.approach else moved

    @property
    def _precision(self) -> float:
        """A subclass's loss may not want its particles on the atoms."""
        return Transport.precision if self.is_customised else self.network.precision

    def _begin(self, kind: Network, guess: Guess) -> None:
        """A deep network goes on from the previous step's, unless either step splits atoms."""
        task, device = self.task, self.x.device
        self.explodes = guess.scatter > 0 and starts_at_atoms(task)
        if self.is_deep and not self.explodes and (previous := task.memory.get("network")):
            self.network = kind.restored(previous)
            if isinstance(kind, Mlp) and not self.is_customised:
                self._usual_updates = _WARM_UPDATES
        else:
            self.network = kind.fresh(task.scales, guess.is_random, task.shared_stream("network"))
        with seeded_globally(task.shared_stream("guess").initial_seed(), device):
            self.network.to(device).begin(task.particles, self.batch.z, guess)
        if not self.explodes and (landing := task.energy.landing(self.x)):
            self.approach = landing.approach(task.particles, guess.drift, self.tau)

    def _has_random_loss(self) -> bool:
        """Whether two evaluations differ. One that needs a running Trainer counts as random."""
        differs, vars(self)["log"] = True, lambda *arguments, **options: None
        with contextlib.suppress(Exception):
            differs = bool(self.training_step(self.batch, 0) != self.training_step(self.batch, 0))
        del vars(self)["log"]
        return bool(self.ranks.largest(int(differs)))

    def _options(self, updates: int) -> dict[str, Any]:
        task, scales, energy = self.task, self.task.scales, self.task.energy
        is_strict = self.explodes and scales.dim <= _STRICT_DIMENSIONS
        is_known = energy.functional.is_built_of_kernels() and energy.kernel.norm == 2
        return {
            # The inverse Hessian of the transport cost, which is a mean over particles or features.
            "lr": len(next(self.network.parameters()) if self.density else self.batch.x),
            "tolerance": task.tolerance * (_EXPLOSION_STRICTNESS if is_strict else 1),
            "resolution": ROUNDING * (scales.energy + abs(task.value)) / self.loss_scale,
            "updates": updates,
            "landings": None if self.is_customised else self._landings(),
            "has_kinks": self.is_customised or not is_known,
        }

    def _landings(self) -> Landings | None:
        return None
