"""What the controller gives a scheme, and what it gets back."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from rieszflow.core.hardware import Hardware
from rieszflow.core.scales import Scales
from rieszflow.core.schedules import Pace
from rieszflow.core.settings import Settings
from rieszflow.core.streams import stream, stream_seed
from rieszflow.functionals.energy import Energy

Memory = dict[str, Any]
"""Tensors and plain types that a scheme carries from step to step. Checkpoints store it."""


@dataclass(frozen=True, eq=False)
class Task:
    """One step to take, from `particles`, where F has the Wasserstein gradient `gradient`."""

    particles: Tensor
    gradient: Tensor
    memory: Memory
    number: int
    time: float
    tau: float
    energy: Energy
    scales: Scales
    seed: int = 0
    hardware: Hardware = field(default_factory=Hardware)
    # Called after each inner iteration; it raises to stop the step.
    heartbeat: Callable[[], None] = lambda: None

    def shared_stream(self, purpose: str) -> torch.Generator:
        return stream(self.seed, self.number, purpose)

    def own_stream(self, purpose: str) -> torch.Generator:
        """A stream that differs from rank to rank."""
        return stream(self.seed, self.number, purpose, self.energy.ranks.rank)

    def slicing_seed(self, iteration: int) -> int:
        return stream_seed(self.seed, self.number, "slices", iteration)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The new particles. A neural step adds its loss at each update and its exported network."""

    particles: Tensor
    memory: Memory = field(default_factory=dict)
    losses: tuple[float, ...] = ()
    network: dict[str, Any] | None = None


class Scheme(Settings):
    """A choice in the `scheme` group."""

    @abstractmethod
    def step(self, task: Task) -> Outcome:
        """One step of size `task.tau`. Every rank must return the same particles."""

    def pace(self, scales: Scales) -> Pace:
        """Default step sizes and duration; these suit an explicit scheme."""
        return scales.pace(scales.explicit_step, patience=10)

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        """Refuse or adapt the starting particles."""
        return particles, {}

    def warm_up(self) -> None:
        """Import what steps need, once the settings have passed and before the clock starts."""

    def network_bytes(self, scales: Scales) -> int:
        """The size of the network that each step leaves."""
        return 0
