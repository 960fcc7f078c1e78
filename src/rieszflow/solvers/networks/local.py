"""One wide layer of local features, with a centre at each particle."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding

from rieszflow.base.coincidence import distinct_rows
from rieszflow.base.latents import directions, in_unit_ball
from rieszflow.base.neighbours import nearest
from rieszflow.solvers.networks.base import Guess, Network, Transport
from rieszflow.solvers.scales import Scales

_NEIGHBOURS = 12  # More give slightly better new samples, at a cost that grows as the square.
_LATENT_SCALE = 1e-5  # Of the cloud's width, so that z only tells apart the points of one atom.
_RIDGE = 1e-7  # Relative. It is above the rounding error of the distances.
_BLOCK_NUMBERS = 2**18  # Of the neighbourhoods at one time, so that they stay in the cache.


class Local(Network):
    """`network=local`: one feature for each particle, so that training moves free particles.

    >>> import rieszflow as rf
    >>> rf.flow(None, "backward", 20, t_end=0.1, network=Local()).summary["network"]
    'local'
    """

    name = "local"

    def fresh(self, scales: Scales, splits: bool, generator: torch.Generator) -> Transport:
        return LocalTransport(scales.dim)

    def restored(self, exported: dict[str, Any]) -> Transport:
        network = LocalTransport(**exported["layout"])
        network.load_state_dict(exported["tensors"])
        return network

    def parameter_count(self, scales: Scales) -> int:
        """Counted in float32: each particle has a float64 centre, and weights."""
        return scales.n_particles * 3 * scales.dim


class LocalTransport(Transport):
    """v(u) = Σⱼ φⱼ(u) wⱼ with fixed features φⱼ and trained weights wⱼ, for u = (x, εz).

    Each particle is the centre of one feature, which is 1 there and 0 at all other particles. So
    training costs no more than for free particles, and the features have no correlation that could
    slow the optimiser. Between the centres, v interpolates those nearest to u with the Riesz kernel
    (kriging), about a trend along x and z. On a line that is a linear spline.

    Only the points of an atom that splits have a latent. Of other coincident ones, one counts.
    """

    centres: Tensor
    latents: Tensor

    def __init__(self, dim: int, count: int = 0, splits: bool = False) -> None:
        super().__init__(dim, _NEIGHBOURS)
        zeros = torch.zeros(count, dim, dtype=torch.float32)
        self.weights = nn.Parameter(zeros.clone())
        self.register_buffer("centres", zeros.double())
        self.register_buffer("latents", zeros[:, : dim * splits])

    def layout(self) -> dict[str, Any]:
        return {"dim": self.dim, "count": len(self.centres), "splits": bool(self.latents.numel())}

    @torch.no_grad()
    def begin(self, particles: Tensor, z: Tensor, guess: Guess) -> None:
        super().begin(particles, z, guess._replace(is_random=guess.scatter > 0))
        move, latents = guess.drift, z[:, :0]
        if guess.scatter:
            latents = z * guess.splits
            move = move + guess.scatter * in_unit_ball(latents).double()
        self.centres, self.latents = particles.clone(), latents.clone()
        self.weights = nn.Parameter((move / guess.length).float())

    def at_particles(self, rows: Tensor | slice, z: Tensor) -> Tensor:
        return self.weights[rows]

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        centres, z = self._inputs(self.centres, self.latents), z[:, : self.latents.shape[1]]
        own = distinct_rows(torch.cat([self.centres, self.latents], 1))
        centres, latents, values = centres[own], self.latents[own], self.weights[own].double()
        near = nearest(self._inputs(x, z).detach(), centres, _NEIGHBOURS)
        z = z * latents[near[:, 0]].any(1, keepdim=True)  # It counts only at an atom.
        slopes = _slopes(trends := self._trends(self.centres[own], latents), values)
        rest = values - trends @ slopes
        size = max(1, _BLOCK_NUMBERS // (_NEIGHBOURS * max(_NEIGHBOURS, centres.shape[1])))
        blocks = zip(self._inputs(x, z).split(size), near.split(size), strict=True)
        local = [
            _features(u, embedding(rows, centres)) @ embedding(rows, rest) for u, rows in blocks
        ]
        return torch.cat(local)[:, 0] + self._trends(x, z) @ slopes

    def _inputs(self, x: Tensor, z: Tensor) -> Tensor:
        x = self.standardised(x)
        return torch.cat([x, _LATENT_SCALE * in_unit_ball(z).double()], 1) if z.shape[1] else x

    def _trends(self, x: Tensor, z: Tensor) -> Tensor:
        """A dilation, and an explosion to a ball or a sphere: shape (n, d, 1 or 3).

        In many dimensions a few neighbours could not span these.
        """
        of_z = [in_unit_ball(z).double(), directions(z).double()] if z.shape[1] else []
        return torch.stack([self.standardised(x), *of_z], 2)


def _features(points: Tensor, neighbours: Tensor) -> Tensor:
    """The φ with Σⱼ φⱼ = 1 and Σⱼ φⱼ ‖cᵢ − cⱼ‖ = ‖cᵢ − u‖ + a constant, of shape (n, 1, k)."""
    offsets = neighbours - points[:, None]
    products = offsets @ offsets.mT
    squares = products.diagonal(dim1=1, dim2=2)[..., None]
    with torch.no_grad():
        among = (squares + squares.mT).sub_(products, alpha=2).clamp_min_(0).sqrt_()
        width = squares.amax(1, keepdim=True).sqrt()
        width = width.where(width > 0, 1)
        system = nn.functional.pad(among / width, (0, 1, 0, 1), value=1.0)
        system.diagonal(dim1=1, dim2=2).fill_(-_RIDGE)[:, -1] = 0
    distances = squares.where(squares > 0, 1).sqrt() * (squares > 0)  # With derivatives at 0.
    right = nn.functional.pad(distances / width, (0, 0, 0, 1), value=1.0)
    return torch.linalg.solve_ex(system, right).result[:, :-1].mT


def _slopes(trends: Tensor, values: Tensor) -> Tensor:
    """The least-squares coefficients of the trends, which are linear in the values."""
    trends = (trends - trends.mean(0)).flatten(0, 1)
    gram = trends.T @ trends + _RIDGE * len(values) * torch.eye(trends.shape[1]).to(trends)
    return torch.linalg.solve_ex(gram, trends.T @ values.flatten()).result
