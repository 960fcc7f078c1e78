"""What the neural schemes ask of a network."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from rieszflow.core.scales import Scales
from rieszflow.core.settings import Settings
from rieszflow.data.target import Kind
from rieszflow.networks.layers import tensors_of

Total = Callable[[Tensor], Tensor]
"""Sums a tensor over the ranks."""

RIDGE = 1e-4  # Of the Gram matrix's mean diagonal: hidden units are nearly collinear.
_PUSHED_NUMBERS = 2**22  # In the widest layer at one time.
_LEAST_LENGTH = 1e-12  # So that z = 0 has the direction 0.


class Latent(NamedTuple):
    """z, a function of ‖z‖ that is nearly uniform on [−1, 1], and z/‖z‖."""

    z: Tensor
    rank: Tensor
    direction: Tensor


class Transport(nn.Module):
    """T(x, z) = x + reach · v(x̃, z), the generative network of one step.

    x̃ is x standardised, and `reach` the size of the step's displacement, so v works with numbers
    near 1 at any scale. `randomness` is 0 in a step whose best plan is a map, and 1 otherwise.
    """

    centre: Tensor
    spread: Tensor
    reach: Tensor
    randomness: Tensor
    has_output_layer = False
    # Whether it begins as a function of ‖z‖ alone, which may then be trained far faster.
    starts_radial = False

    def __init__(self, dim: int, width: int) -> None:
        super().__init__()
        self.dim, self.width = dim, width
        self.register_buffer("centre", torch.zeros(dim, dtype=torch.float64))
        self.register_buffer("spread", torch.ones((), dtype=torch.float64))
        self.register_buffer("reach", torch.zeros((), dtype=torch.float64))
        self.register_buffer("randomness", torch.ones((), dtype=torch.float32))

    @abstractmethod
    def forward(self, features: Tensor, z: Tensor) -> Tensor:
        """v: the displacement in units of `reach`."""

    @abstractmethod
    def layout(self) -> dict[str, Any]:
        """What `Network.restored` needs beside the tensors, in plain types."""

    @abstractmethod
    def rescale_output(self, factor: float, scatter: float = 0.0) -> None:
        """Multiply the output layer, if one is known, by `factor`. Then add `scatter` · z/‖z‖."""

    def grade_scatter(self, features: Tensor, z: Tensor, total: Total) -> None:
        """Let the scatter grow with ‖z‖. From a sphere, training would fold the radii at random."""

    def move_scatter(
        self, features: Tensor, z: Tensor, change: Tensor, total: Total, momentum: Tensor | float
    ) -> Tensor:
        """Where it `starts_radial`: add to v the least-squares fit of `change`'s part along z.

        Returns the move of the weights, to which `momentum` was added.
        """
        raise NotImplementedError

    def fit_output(
        self, features: Tensor, z: Tensor, wanted: Tensor, total: Total, is_last: bool = False
    ) -> Tensor:
        """Move v towards `wanted` by least squares in the output layer, if one is known.

        The fit `is_last` if no training follows it. Returns the new v.
        """
        return self(features, z)

    def own_buffers(self) -> list[Tensor]:
        """The buffers that training itself may change."""
        return [buffer for child in self.children() for buffer in child.buffers()]

    def output_weights(self) -> list[nn.Parameter]:
        return []

    @torch.no_grad()
    def aim(self, particles: Tensor, reach: float) -> None:
        """Standardise for these particles, and scale the output to displacements of `reach`."""
        self.centre.copy_(particles[0] + (particles - particles[0]).mean(0))
        self.spread.fill_(float((particles - self.centre).square().mean().sqrt()) or 1.0)
        self.reach.fill_(reach)

    def features(self, x: Tensor) -> Tensor:
        """What v sees of x. It is constant within a step."""
        return ((x - self.centre) / self.spread).float()

    def polar(self, z: Tensor) -> Latent:
        z = z * self.randomness
        length = torch.linalg.vector_norm(z, dim=1, keepdim=True)
        # On a line z/‖z‖ has two values, which would make two atoms that no gradient parts.
        direction = z / length.clamp_min(_LEAST_LENGTH) if self.dim > 1 else z
        return Latent(z, torch.erf(length - (self.dim - 0.5) ** 0.5), direction)

    @torch.no_grad()
    def push(self, x: Tensor, z: Tensor) -> Tensor:
        """T(x, z) in float64, in blocks of bounded memory."""
        size = max(1, _PUSHED_NUMBERS // max(self.width, self.dim))
        blocks = zip(x.split(size), z.to(x.device).split(size), strict=True)
        self.eval()
        return torch.cat([a + self.reach * self(self.features(a), b).double() for a, b in blocks])

    def export(self) -> dict[str, Any]:
        return {"layout": self.layout(), "tensors": tensors_of(self)}


class Network(Settings):
    """A choice in the `network` group: the settings from which each step's network is made."""

    def suited_to(self, kind: Kind) -> Self:
        """These settings for such data. Raises if they cannot serve it."""
        return self

    @abstractmethod
    def fresh(self, scales: Scales, atoms: int, generator: torch.Generator) -> Transport:
        """An untrained network. `atoms` counts the particles' places if they must split, else 0."""

    @abstractmethod
    def restored(self, exported: dict[str, Any]) -> Transport:
        """The network whose `export` this is."""

    @abstractmethod
    def parameter_count(self, scales: Scales) -> int: ...


def least_squares(
    hidden: Tensor, missing: Tensor, total: Total, ridge: float = RIDGE
) -> tuple[Tensor, Tensor]:
    """The W and b that minimise Σ ‖W h + b − missing‖², with a small ridge."""
    hidden = nn.functional.pad(hidden, (0, 1), value=1.0).double()
    gram = total(hidden.T @ hidden)
    gram.diagonal().add_(ridge * gram.diagonal().mean())
    factor = torch.linalg.cholesky_ex(gram).L
    if 2 * len(missing) < missing.shape[1]:  # Few images have many pixels.
        change = missing.T @ torch.cholesky_solve(hidden.T, factor).T.to(missing)
    else:
        change = torch.cholesky_solve(hidden.T @ missing.double(), factor).T
    change = total(change.double()).float()
    return change[:, :-1], change[:, -1]
