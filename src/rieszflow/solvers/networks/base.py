"""What the neural schemes ask of a network."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor, nn

from rieszflow.base.settings import Settings
from rieszflow.problem.target import Kind
from rieszflow.solvers.networks.layers import tensors_of
from rieszflow.solvers.scales import Scales

_PUSHED_NUMBERS = 2**22  # In the widest layer at one time.


class Guess(NamedTuple):
    """A step's initial guess at T(x, z) − x."""

    drift: Tensor  # The part that does not depend on z, shape (N, d).
    splits: Tensor  # Whether each particle is on an atom that may split, shape (N, 1).
    scatter: float  # The radius of the ball over which z spreads those particles.
    length: float  # The typical length of the whole move.
    is_random: bool  # If not, the best plan is a map, and the network is to ignore z.


class Transport(nn.Module):
    """T(x, z) = x + output_scale · v(x, z), the generative network of one step.

    v sees x standardised, and `output_scale` is the typical length of the step's move. So v works
    with numbers near 1 at any scale. `randomness` multiplies z: it is 0 in a step whose best plan
    is a map, and 1 otherwise.
    """

    centre: Tensor
    spread: Tensor
    output_scale: Tensor
    randomness: Tensor
    precision = 1e-5  # Of the move. A particle that it puts so near an atom has landed.

    def __init__(self, dim: int, width: int) -> None:
        super().__init__()
        self.dim, self.width = dim, width
        self.register_buffer("centre", torch.zeros(dim, dtype=torch.float64))
        self.register_buffer("spread", torch.ones((), dtype=torch.float64))
        self.register_buffer("output_scale", torch.zeros((), dtype=torch.float64))
        self.register_buffer("randomness", torch.ones((), dtype=torch.float32))

    @abstractmethod
    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        """v at any points."""

    def at_particles(self, rows: Tensor | slice, z: Tensor) -> Tensor:
        """v at these rows of the step's particles, for training."""
        raise NotImplementedError

    @abstractmethod
    def layout(self) -> dict[str, Any]:
        """What `Network.restored` needs beside the tensors, in plain types."""

    @torch.no_grad()
    def begin(self, particles: Tensor, z: Tensor, guess: Guess) -> None:
        """Standardise for a step from these particles, and set the weights to the guess."""
        self.centre.copy_(particles[0] + (particles - particles[0]).mean(0))
        self.spread.fill_(float((particles - self.centre).square().mean().sqrt()) or 1.0)
        self.output_scale.fill_(guess.length)
        self.randomness.fill_(guess.is_random)

    def standardised(self, x: Tensor) -> Tensor:
        return (x - self.centre) / self.spread

    def displacement(self, x: Tensor, z: Tensor) -> Tensor:
        """T(x, z) − x in float64, in blocks of bounded memory."""
        size = max(1, _PUSHED_NUMBERS // max(self.width, self.dim))
        blocks = zip(x.split(size), z.to(x.device).split(size), strict=True)
        return self.output_scale * torch.cat([self(*block) for block in blocks]).double()

    @torch.no_grad()
    def push(self, x: Tensor, z: Tensor) -> Tensor:
        """T(x, z), for sampling."""
        return x + self.eval().displacement(x, z)

    def trained_buffers(self) -> list[Tensor]:
        """The buffers that training itself may change, such as a batch norm's."""
        return [buffer for child in self.children() for buffer in child.buffers()]

    def export(self) -> dict[str, Any]:
        return {"layout": self.layout(), "tensors": tensors_of(self)}


class Network(Settings):
    """A choice in the `network` group: the settings from which each step's network is made."""

    name: ClassVar[str]  # In the summary.

    def suited_to(self, kind: Kind) -> Self:
        """These settings for such data. Raises if they cannot serve it."""
        return self

    @abstractmethod
    def fresh(self, scales: Scales, splits: bool, generator: torch.Generator) -> Transport:
        """An untrained network, for a step in which z `splits` mass or does not."""

    @abstractmethod
    def restored(self, exported: dict[str, Any]) -> Transport:
        """The network whose `export` this is."""

    @abstractmethod
    def parameter_count(self, scales: Scales) -> int: ...
