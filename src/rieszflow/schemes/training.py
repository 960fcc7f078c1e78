"""How much each step trains, and with which optimiser."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import AfterValidator, Field

from rieszflow.core.errors import SettingError
from rieszflow.core.imports import imported
from rieszflow.core.scales import SPHERE_DIMENSION
from rieszflow.core.settings import Count, Natural, Positive, Settings
from rieszflow.networks.base import Transport
from rieszflow.schemes.base import Task

_EXPLOSION_UPDATES = 1000  # An explosion starts from nothing, so it takes the most.
_SYMMETRIC_UPDATES = 300  # For one whose network starts as a function of ‖z‖, or that is a sphere.
_REFINED_UPDATES = 160  # For the former, if it stays a ball and `refine_radii` follows.
_DISC_ROWS = 1024  # Of a batch, where a few atoms explode in the plane. More help in space.
_RADIAL_RATE = 8  # Times the usual. A network that sees z's direction would scramble at this.
_EXPLOSION_FACTOR = 4  # Over `iterations`, where only that is given.
_BATCH_NUMBERS = 2**15  # A batch is the whole cloud if that has no more.
_BATCH_ROWS = (256, 6000)  # At least and at most.
_RATE_TIMES_WIDTH = 0.6  # Adam moves each weight by about its rate, so a layer by rate × width.
_NARROWEST = 32  # A narrower network gets the rate of this width.
_LEAST_RATE = 0.1  # Of the usual, for a step that starts at its answer.
_OUTPUT_RATE = 0.3  # Of the other layers' rate: the output layer's noise goes into the particles.
_WARM_UP_PARTS = 20  # The rate rises during the first of so many parts of a step.
_RADIAL_WARM_UP_PARTS = 5  # A sudden rise to its high rate would fold the radii.
# A step is too short for the usual memory of 1,000 updates, and late gradients are tiny.
_ADAM = {"betas": (0.9, 0.99), "eps": 1e-12}
_RADIAL_ADAM = _ADAM | {"betas": (0.88, 0.86)}  # Its gradients fall a hundredfold in a step.
_OPTIMIZERS = {
    name.lower(): kind
    for name, kind in vars(torch.optim).items()
    if isinstance(kind, type) and issubclass(kind, torch.optim.Optimizer)
    # These need sparse gradients, or a loss without noise.
    if name not in ("Optimizer", "SparseAdam", "LBFGS")
}


def _optimizer(choice: Any) -> Any:
    if not isinstance(choice, str) or choice.lower() in _OPTIMIZERS:
        return choice
    kind = imported(choice) if "." in choice else None
    if not (isinstance(kind, type) and issubclass(kind, torch.optim.Optimizer)):
        raise ValueError(f"choose {', '.join(_OPTIMIZERS)}, or the path of an optimiser's class")
    return kind


class Training(Settings):
    """The `training` group.

    `first_iterations` applies to the `first_steps` first steps, and to any that starts at atoms.
    """

    iterations: Count | None = None
    first_iterations: Count | None = None
    first_steps: Natural = 0
    batch_size: Annotated[Count, Field(ge=2)] | None = None
    learning_rate: Positive | None = None
    decay: bool = True
    optimizer: Annotated[str | Callable[..., Any], AfterValidator(_optimizer)] = "adam"
    optimizer_options: dict[str, Any] = {}

    def updates(
        self, usual: int, task: Task, singular: bool, network: Transport, is_refined: bool
    ) -> int:
        if not singular and task.number > self.first_steps:
            return self.iterations or usual
        if self.iterations:
            return self.first_iterations or _EXPLOSION_FACTOR * self.iterations
        usual = _SYMMETRIC_UPDATES if network.dim >= SPHERE_DIMENSION else _EXPLOSION_UPDATES
        if _learns_radii_quickly(task, network):
            is_ball = not task.scales.has_goal or task.tau < task.scales.time
            usual = _REFINED_UPDATES if is_refined and is_ball else _SYMMETRIC_UPDATES
        return self.first_iterations or usual

    def leaves_open(self, step: int) -> bool:
        """Whether the step's residual decides on its updates, and not the user."""
        return not self.iterations and step > self.first_steps

    def batch_rows(self, task: Task, network: Transport) -> int:
        usual = int(np.clip(_BATCH_NUMBERS // network.dim, *_BATCH_ROWS))
        if _learns_radii_quickly(task, network) and network.dim == 2:
            usual = _DISC_ROWS
        return min(len(task.particles), self.batch_size or usual)

    def rate_factor(self, update: int, updates: int, is_radial: bool = False) -> float:
        """A short warm-up, then a cosine down to 0."""
        if not self.decay:
            return 1.0
        parts = _RADIAL_WARM_UP_PARTS if is_radial else _WARM_UP_PARTS
        warm_up = min(1, (update + 1) / (1 + updates / parts))
        return warm_up * math.cos(math.pi / 2 * update / updates) ** 2

    def optimizer_for(
        self, network: Transport, fused: bool = True, rate_share: float = 1.0
    ) -> torch.optim.Optimizer:
        """Each group's `peak_lr` is the rate that `rate_factor` multiplies."""
        usual = max(_LEAST_RATE, rate_share) * _RATE_TIMES_WIDTH / max(_NARROWEST, network.width)
        rate = self.learning_rate or usual * (_RADIAL_RATE if network.starts_radial else 1)
        last = network.output_weights()
        others = [p for p in network.parameters() if all(p is not weight for weight in last)]
        groups = [
            {"params": parameters, "lr": peak, "peak_lr": peak}
            for parameters, peak in ((others, rate), (last, _OUTPUT_RATE * rate))
            if parameters
        ]
        adam = _RADIAL_ADAM if network.starts_radial else _ADAM
        return self._built(self.optimizer, groups, adam, fused)

    def decaying_optimizer(
        self, network: torch.nn.Module, rate: float, decay: float, fused: bool
    ) -> torch.optim.Optimizer:
        """With Adam, the matrices shrink apart from their gradients, as in AdamW."""
        peak, is_adam = self.learning_rate or rate, self.optimizer in ("adam", "adamw")
        groups: list[dict[str, Any]] = []
        for is_matrix in (True, False):
            own = [p for p in network.parameters() if (p.ndim > 1) == is_matrix]
            groups += [{"params": own, "lr": peak, "peak_lr": peak}] if own else []
            if own and is_adam and "weight_decay" not in self.optimizer_options:
                groups[-1]["weight_decay"] = decay * is_matrix
        return self._built("adamw" if is_adam else self.optimizer, groups, _ADAM, fused)

    def _built(
        self, choice: Any, groups: list[dict[str, Any]], adam: dict[str, Any], fused: bool
    ) -> torch.optim.Optimizer:
        kind: Any = _OPTIMIZERS[choice.lower()] if isinstance(choice, str) else choice
        options = adam | {"fused": fused} if kind in (torch.optim.Adam, torch.optim.AdamW) else {}
        if "lr" in self.optimizer_options:
            raise SettingError("training.optimizer_options", " has lr: use training.learning_rate.")
        try:
            return kind(groups, **options | self.optimizer_options)
        except (TypeError, ValueError) as error:
            raise SettingError("training.optimizer", f" cannot be built: {error}.") from None


def _learns_radii_quickly(task: Task, network: Transport) -> bool:
    """Under a tolerance, the radii of a ball are worth the full effort, as their error stays."""
    return network.starts_radial and not task.is_adaptive
