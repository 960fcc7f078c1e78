"""The network of a diffusion: a smooth, invertible map, whose Jacobian is cheap."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from rieszflow.solvers.networks.base import Transport
from rieszflow.solvers.networks.gates import Gates, features, jacobians

_NEWTON_STEPS = 30  # At most. Most points need three.
_INVERTED = 1e-7  # In spreads.
_BLOCK_NUMBERS = 2**19  # So that a block stays in the cache.


class Fit(NamedTuple):
    """A displacement `features(x, layers).T @ basis @ weights`, with x standardised.

    In that basis the loss is about equally curved in all directions.
    """

    layers: list[Gates]
    basis: Tensor
    weights: Tensor


class SmoothTransport(Transport):
    """T(x, z) = y + output_scale · v(y) for y = x + scatter · z, with v linear in fixed features.

    `scatter` is 0 unless the step starts at atoms, which it turns into Gaussians.
    """

    scatter: Tensor
    centres: Tensor
    widths: Tensor
    basis: Tensor | None
    particle_features: Tensor

    def __init__(self, dim: int, gates: Sequence[int] = ()) -> None:
        super().__init__(dim, dim + 1 + sum(gates))
        self.sizes = [*gates]
        self.weights = nn.Parameter(torch.zeros(self.width, dim, dtype=torch.float64))
        self.register_buffer("scatter", torch.zeros((), dtype=torch.float64))
        self.register_buffer("centres", torch.zeros(sum(gates), dim, dtype=torch.float64))
        self.register_buffer("widths", torch.zeros(sum(gates), dtype=torch.float64))
        self.register_buffer("basis", None, persistent=False)

    def layout(self) -> dict[str, Any]:
        return {"dim": self.dim, "gates": self.sizes}

    def export(self) -> dict[str, Any]:
        exported = super().export()
        exported["tensors"]["weights"] = self._coefficients().detach().cpu()
        return exported

    @torch.no_grad()
    def place(self, y: Tensor, scatter: float) -> None:
        """Standardise for a step whose particles, once they are scattered, lie at y."""
        self.scatter.fill_(scatter)
        self.randomness.fill_(scatter > 0)
        self.centre.copy_(y.mean(0))
        self.spread.fill_(float((y - self.centre).square().mean().sqrt()) or 1.0)

    @torch.no_grad()
    def start_from(self, fit: Fit, y: Tensor, length: float) -> None:
        """`length` is that of a typical move."""
        self.sizes, rows = [len(gates.widths) for gates in fit.layers], len(fit.weights)
        self.centres = torch.cat([self.centres[:0], *(gates.centres for gates in fit.layers)])
        self.widths = torch.cat([self.widths[:0], *(gates.widths for gates in fit.layers)])
        self.width, self.basis = len(fit.basis), fit.basis / rows**0.5
        self.output_scale.fill_(length)
        self.weights = nn.Parameter(fit.weights * rows**0.5 / length)
        self.register_buffer("particle_features", self.features(y, to_train=True), persistent=False)

    def features(self, y: Tensor, to_train: bool = False) -> Tensor:
        return features(self.standardised(y), self.layers(), to_train)

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        return self._output(self.features(x + self.scatter * z.double()), z)

    def at_particles(self, rows: Tensor | slice, z: Tensor) -> Tensor:
        return self._output(self.particle_features[:, rows], z)

    def jacobians(self, values: Tensor) -> Tensor:
        """∂Tⱼ/∂yᵢ at the points whose features have these values: see `gates.jacobians`."""
        weights = self._coefficients() * (self.output_scale / self.spread)
        return jacobians(values, self.layers(), weights + torch.eye(*weights.shape).to(weights))

    @torch.no_grad()
    def inverse(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The y that T sends to these points, and log det ∇T there, by Newton's method."""
        y, (images, tangents) = points.clone(), self.mapped(points)
        misses, damping = points - images, torch.ones_like(points[:, :1])
        for _ in range(_NEWTON_STEPS):
            rows = (misses.norm(dim=1) > _INVERTED * self.spread).nonzero()[:, 0]
            if not len(rows):
                break
            step = torch.linalg.solve_ex(tangents[rows].mT, misses[rows]).result
            images, slopes = self.mapped(trial := y[rows] + damping[rows] * step)
            missed = points[rows] - images
            is_better = missed.norm(dim=1) < misses[rows].norm(dim=1)
            damping[rows] = torch.where(is_better[:, None], 2, 0.25) * damping[rows]
            damping.clamp_max_(1)
            rows = rows[is_better]
            y[rows], misses[rows], tangents[rows] = (t[is_better] for t in (trial, missed, slopes))
        # Far from all mass, T is not held invertible. There it counts as the identity.
        is_found = misses.norm(dim=1) <= _INVERTED * self.spread
        return y.where(is_found[:, None], points), tangents.slogdet().logabsdet.where(is_found, 0)

    def mapped(self, y: Tensor, to_train: bool = False) -> tuple[Tensor, Tensor]:
        """T and its Jacobians, at points that are scattered already."""
        moves, slopes = [], []
        for block in y.split(max(1, _BLOCK_NUMBERS // (self.width + self.dim**2))):
            values = self.features(block, to_train)
            moves.append((self._coefficients().T.to(values) @ values).T)
            slopes.append(self.jacobians(values).expand(len(block), -1, -1))
        return y + self.output_scale * torch.cat(moves).double(), torch.cat(slopes)

    def _coefficients(self) -> Tensor:
        return self.weights if self.basis is None else self.basis @ self.weights

    def layers(self) -> list[Gates]:
        if not self.sizes:
            return []
        return [*map(Gates, self.centres.split(self.sizes), self.widths.split(self.sizes))]

    def _output(self, values: Tensor, z: Tensor) -> Tensor:
        return (
            self._coefficients().T.to(values) @ values
        ).T + self.scatter / self.output_scale * z.double()
