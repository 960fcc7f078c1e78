"""A mixture that is fitted to the particles. It proposes their jumps, and shapes their moves."""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

FITTED = 8000  # The first so many points. The others are a test set, which chooses among the fits.
_MOST_COMPONENTS = 40
_POINTS_PER_PARAMETER = 3
_ROUNDS = 12  # Of EM.
_EVEN_SHARE = 0.2  # Of the proposals go to all components alike, so that thin tails are explored.


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component k is Student's law of `means`[k] + z `roots`[k]. Diagonal roots are vectors."""

    masses: Tensor
    means: Tensor
    roots: Tensor

    @classmethod
    def fitted(cls, x: Tensor, seed: int) -> Self:
        """The best of one Gaussian, several, and many with diagonal covariances."""
        from sklearn.mixture import GaussianMixture

        x, dim = x.cpu(), x.shape[1]
        low, centre, high = x[:FITTED].quantile(x.new_tensor([0.1, 0.5, 0.9]), 0)
        unit = (high - low).where(high > low, 1)
        z = ((x[: FITTED + FITTED // 5] - centre) / unit).numpy()
        count = FITTED // (_POINTS_PER_PARAMETER * math.comb(dim + 2, 2))
        several = max(1, min(count, _MOST_COMPONENTS))
        shapes = sorted({(1, "full"), (several, "full"), (_MOST_COMPONENTS // 2, "diag")})
        options = {"init_params": "k-means++", "max_iter": _ROUNDS, "reg_covar": 1e-10}
        options["random_state"] = seed % 2**31
        fits = [GaussianMixture(k, covariance_type=kind, **options) for k, kind in shapes]
        with warnings.catch_warnings(action="ignore"):  # EM need not converge.
            for fit in fits:
                fit.fit(z[:FITTED])
        # Clipped, or one point in a heavy tail would decide.
        best = max(fits, key=lambda fit: fit.score_samples(z[FITTED:]).clip(-50 * dim).mean())
        masses, means = torch.from_numpy(best.weights_), torch.from_numpy(best.means_)
        squares = torch.from_numpy(best.covariances_)
        roots = squares.sqrt() if squares.ndim == 2 else torch.linalg.cholesky(squares).mT
        masses = masses.lerp(torch.full_like(masses, 1 / len(masses)), _EVEN_SHARE)
        return cls(masses, centre + unit * means, unit * roots)

    @property
    def _freedom(self) -> int:
        """Student's ν. In many dimensions, heavy tails would miss the thin shell of a Gaussian."""
        return 4 + self.means.shape[1] // 2 * 2

    @property
    def narrowest(self) -> float:
        widths = self.roots if self.roots.ndim == 2 else torch.linalg.svdvals(self.roots)
        return float(widths.min())

    def log_parts(self, x: Tensor) -> Tensor:
        """Each component's mass times its density, shape (n, K)."""
        (count, dim), nu, centre = self.means.shape, self._freedom, self.masses @ self.means
        x = x.double() if self.roots.ndim == 2 else x  # Its squares would cancel in float32.
        x, means, roots = x - centre.to(x), (self.means - centre).to(x), self.roots.to(x)
        if roots.ndim == 2:
            squares = x.square() @ roots.T**-2 - 2 * x @ (means / roots**2).T
            squares = (squares + (means / roots).square().sum(1)).relu_()
            volumes = roots.log().sum(1)
        else:
            inverses, volumes = roots.inverse(), roots.slogdet().logabsdet
            z = torch.addmm(-(means[:, None] @ inverses).flatten(), x, torch.cat([*inverses], 1))
            squares = z.square_().view(len(x), count, dim) @ x.new_ones(dim)
        constant = math.lgamma((nu + dim) / 2) - math.lgamma(nu / 2)
        volumes = volumes + dim / 2 * math.log(nu * math.pi)
        logs = squares.div_(nu).log1p_().mul_(-(nu + dim) / 2)
        return logs.add_(self.masses.to(x).log() - volumes + constant)

    def shaped(self, z: Tensor, counts: list[int], is_force: bool = False) -> Tensor:
        """Rows that are sorted by component, times its root, or for a force that transposed."""
        pairs = zip(z.split(counts), self.roots.to(z), strict=True)
        if self.roots.ndim == 2:
            return torch.cat([rows * root for rows, root in pairs])
        return torch.cat([rows @ (root.T if is_force else root) for rows, root in pairs])

    def draw(self, like: Tensor, generator: torch.Generator) -> Tensor:
        parts = torch.multinomial(self.masses.to(like), len(like), True, generator=generator)
        sorted_parts, order = parts.sort(stable=True)
        halves = like.new_empty(len(like), self._freedom // 2, dtype=torch.float32)
        z = normal(like, generator) * halves.exponential_(generator=generator).mean(1, True).rsqrt()
        offsets = self.shaped(z, parts.bincount(minlength=len(self.masses)).tolist())
        offsets += self.means.to(like)[sorted_parts]
        return torch.empty_like(like).index_copy_(0, order, offsets)


def normal(like: Tensor, generator: torch.Generator) -> Tensor:
    """Drawn in float32, which is several times as fast."""
    z = torch.randn(like.shape, generator=generator, dtype=torch.float32, device=like.device)
    return z.to(like)
