"""What the networks with hidden layers share. Adam trains all of their weights."""

from abc import abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor, nn

from rieszflow.base.latents import directions
from rieszflow.solvers.networks.base import Guess, Transport

# Of the Gram matrix's mean diagonal. A closer fit to nearly collinear hidden units would have large
# weights, under which Adam trains badly.
_RIDGE = 1e-2
_FITTED_ROWS = 6000  # More hardly change a fit of the output layer.
_LARGEST_CARRY_OVER = 2  # A larger factor on the previous output would mostly magnify its noise.


class Latent(NamedTuple):
    """z, the approximate quantile of ‖z‖ scaled to [−1, 1], and z/‖z‖."""

    z: Tensor
    quantile: Tensor
    direction: Tensor


class DeepTransport(Transport):
    """Training starts from the previous step's weights, so a step has little left to learn."""

    particle_features: Tensor
    has_output_layer = False

    @abstractmethod
    def output(self, features: Tensor, z: Tensor) -> Tensor:
        """v, from the `features` of x."""

    @abstractmethod
    def rescale_output(self, factor: float, scatter: float = 0.0) -> None:
        """Multiply the output layer, if one is known, by `factor`. Then add `scatter` · z/‖z‖."""

    def fit_output(self, features: Tensor, z: Tensor, wanted: Tensor) -> None:
        """Move v towards `wanted` by least squares in the output layer, if one is known."""

    def output_weights(self) -> list[nn.Parameter]:
        return []

    def features(self, x: Tensor) -> Tensor:
        return self.standardised(x).float()

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        return self.output(self.features(x), z)

    def at_particles(self, rows: Tensor | slice, z: Tensor) -> Tensor:
        return self.output(self.particle_features[rows], z)

    @torch.no_grad()
    def begin(self, particles: Tensor, z: Tensor, guess: Guess) -> None:
        super().begin(particles, z, guess)
        self.register_buffer("particle_features", self.features(particles), persistent=False)
        rows = slice(None, None, 1 + (len(particles) - 1) // _FITTED_ROWS)
        wanted, z = (guess.drift[rows] / guess.length).float(), z[rows]
        # The factor c that minimises ‖c v − wanted‖², where v is the previous step's output.
        before = self.eval().at_particles(rows, z)
        factor = float((before * wanted).sum()) / (float(before.square().sum()) or 1)
        self.rescale_output(min(_LARGEST_CARRY_OVER, max(0, factor)), guess.scatter / guess.length)
        if not guess.scatter:
            self.fit_output(self.particle_features[rows], z, wanted)

    def polar(self, z: Tensor) -> Latent:
        z = z * self.randomness
        length = torch.linalg.vector_norm(z, dim=1, keepdim=True)
        # On a line z/‖z‖ has two values, which would make two atoms that no gradient parts.
        direction = directions(z) if self.dim > 1 else z
        return Latent(z, torch.erf(length - (self.dim - 0.5) ** 0.5), direction)


def least_squares(hidden: Tensor, error: Tensor) -> tuple[Tensor, Tensor]:
    """The W and b that minimise Σ ‖W h + b − error‖², with a small ridge."""
    hidden = nn.functional.pad(hidden, (0, 1), value=1.0).double()
    gram = hidden.T @ hidden
    gram.diagonal().add_(_RIDGE * gram.diagonal().mean())
    factor = torch.linalg.cholesky_ex(gram).L
    if 2 * len(error) < error.shape[1]:  # Few images have many pixels.
        change = error.T @ torch.cholesky_solve(hidden.T, factor).T.to(error)
    else:
        change = torch.cholesky_solve(hidden.T @ error.double(), factor).T.float()
    return change[:, :-1], change[:, -1]
