"""How much each step trains, and with which optimiser."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import AfterValidator, Field
from torch.optim.lr_scheduler import LambdaLR

from rieszflow.base.errors import SettingError
from rieszflow.base.imports import imported
from rieszflow.base.settings import Count, Natural, Positive, Settings
from rieszflow.solvers.networks.deep import DeepTransport

_EXPLOSION_FACTOR = 4  # Over `iterations`, where only that is given.
_BATCH_NUMBERS = 2**15  # A batch is the whole cloud if that has no more.
_BATCH_ROWS = (256, 6000)  # At least and at most.
_RATE_TIMES_WIDTH = 0.6  # Adam moves each weight by about its rate, so a layer by rate × width.
_NARROWEST = 32  # A narrower network gets the rate of this width.
_FULL_RESIDUAL = 0.2  # A step that starts further from its minimiser gets the full rate.
_LEAST_RATE = 0.01  # Of the full rate, for a step that starts at its minimiser.
_OUTPUT_RATE = 0.3  # Of the other layers' rate: the output layer's noise goes into the particles.
_WARM_UP_PARTS = 20  # The rate rises during the first of so many parts of a step.
# A step is too short for the usual memory of 1,000 updates, and late gradients are tiny.
_ADAM = {"betas": (0.9, 0.99), "eps": 1e-12}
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
    The keys from `batch_size` on are for Adam and its like. Setting one selects a deep network.
    """

    iterations: Count | None = None
    first_iterations: Count | None = None
    first_steps: Natural = 0
    batch_size: Annotated[Count, Field(ge=2)] | None = None
    learning_rate: Positive | None = None
    decay: bool = True
    optimizer: Annotated[str | Callable[..., Any] | None, AfterValidator(_optimizer)] = None
    optimizer_options: dict[str, Any] = {}

    @property
    def is_stochastic(self) -> bool:
        """Whether a key is set that the quasi-Newton method has no use for."""
        keys = self.batch_size, self.learning_rate, self.optimizer, self.optimizer_options
        return any(keys) or not self.decay

    def fixed_updates(self, step: int, explodes: bool) -> int | None:
        """The number that the user has set for such a step."""
        if not explodes and step > self.first_steps:
            return self.iterations
        return self.first_iterations or (self.iterations and _EXPLOSION_FACTOR * self.iterations)

    def batch_rows(self, count: int, dim: int) -> int:
        return min(count, self.batch_size or int(np.clip(_BATCH_NUMBERS // dim, *_BATCH_ROWS)))

    def rate_factor(self, update: int, updates: int) -> float:
        """A short warm-up, then a cosine down to 0."""
        if not self.decay:
            return 1.0
        warm_up = min(1, (update + 1) / (1 + updates / _WARM_UP_PARTS))
        return warm_up * math.cos(math.pi / 2 * update / updates) ** 2

    def scheduler(self, optimizer: torch.optim.Optimizer, updates: int) -> LambdaLR:
        return LambdaLR(optimizer, lambda update: self.rate_factor(update, updates))

    def optimizer_for(
        self,
        network: DeepTransport,
        parameters: list[torch.nn.Parameter],
        fused: bool,
        residual: float,
    ) -> torch.optim.Optimizer:
        """The nearer to the minimiser a network starts, by its `residual`, the lower its rate."""
        fraction = float(np.clip(residual / _FULL_RESIDUAL, _LEAST_RATE, 1))
        rate = self.learning_rate or fraction * _RATE_TIMES_WIDTH / max(_NARROWEST, network.width)
        last = [network.output_layer.weight] if network.output_layer else []
        others = [p for p in parameters if all(p is not weight for weight in last)]
        rates = (others, rate), (last, _OUTPUT_RATE * rate)
        groups = [{"params": group, "lr": peak} for group, peak in rates if group]
        return self._built(self.optimizer or "adam", groups, fused)

    def decaying_optimizer(
        self, network: torch.nn.Module, rate: float, decay: float, fused: bool
    ) -> torch.optim.Optimizer:
        """With Adam, weight decay is decoupled as in AdamW, and applies only to matrices."""
        peak, is_adam = self.learning_rate or rate, self.optimizer in (None, "adam", "adamw")
        groups: list[dict[str, Any]] = []
        for is_matrix in (True, False):
            members = [p for p in network.parameters() if (p.ndim > 1) == is_matrix]
            groups += [{"params": members, "lr": peak, "peak_lr": peak}] if members else []
            if members and is_adam and "weight_decay" not in self.optimizer_options:
                groups[-1]["weight_decay"] = decay * is_matrix
        return self._built("adamw" if is_adam else self.optimizer, groups, fused)

    def _built(
        self, choice: Any, groups: list[dict[str, Any]], fused: bool
    ) -> torch.optim.Optimizer:
        kind: Any = _OPTIMIZERS[choice.lower()] if isinstance(choice, str) else choice
        options = _ADAM | {"fused": fused} if kind in (torch.optim.Adam, torch.optim.AdamW) else {}
        if "lr" in self.optimizer_options:
            raise SettingError("training.optimizer_options", " has lr: use training.learning_rate.")
        try:
            return kind(groups, **options | self.optimizer_options)
        except (TypeError, ValueError) as error:
            raise SettingError("training.optimizer", f" cannot be built: {error}.") from None
