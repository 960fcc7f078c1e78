"""The density of noisy particles, fitted to them.

A Gaussian mixture q is smooth, while ρ has the kinks, jumps and walls of exp(−V/θ). So a logistic
regression of the particles against draws from q, with V among its features, gives log(ρ/q). At rest
that is exact. Akaike's criterion weighs the fits with different numbers of Gaussians.
"""

import math
import warnings
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.distributions import MultivariateNormal
from torch.quasirandom import SobolEngine

from rieszflow.base.errors import InputError
from rieszflow.solvers.noise.landscape import Landscape

_SIZES = (1, 2, 3, 4, 6, 9, 14, 20, 30, 45)  # Gaussians.
_PATIENCE = 3  # Sizes that gain nothing.
_HEDGE = 5  # In log-likelihood. Fits that are about so near the best are averaged with it.
_LEAST_SHARE = -6  # Fits whose weight in that average has a lower logarithm are dropped.
_EM_GAIN = 1e-4  # EM stops when the mean log-likelihood gains less.
_WEAK_PRIOR = 1e3  # The weights' variance. It only settles features that repeat each other.
_DRAWS = 2**15  # From q. They also give ρ its mass of 1.
_WIDER = 3
_LEAST_DRAWS = 0.01  # The fraction of them that must count, once they are weighted by ρ/q.
_BEYOND = 10  # In θ, above twice the range that the particles have. There ρ falls as exp(−V/θ).


@dataclass(frozen=True, eq=False)
class _Fit:
    """log ρ = log q + ⟨weights, features⟩ + offset, in standardised coordinates."""

    gaussians: MultivariateNormal
    log_masses: Tensor
    weights: Tensor
    highest: float = math.inf  # A cap on ⟨weights, features⟩, so that ρ has tails like q's.
    offset: float = 0.0

    def features(self, z: Tensor, height: Tensor) -> Tensor:
        """log q comes first. `height` is V, standardised."""
        parts = self.gaussians.log_prob(z[:, None]) + self.log_masses
        shares = parts.softmax(1)[:, 1:]
        return torch.cat([parts.logsumexp(1, True), height[:, None], z, z.square(), shares], 1)

    def log_ratio(self, features: Tensor) -> Tensor:
        return (features @ self.weights).clamp_max(self.highest) + self.offset


class FittedDensity:
    def __init__(self, x: Tensor, landscape: Landscape) -> None:
        self._landscape, self._centre, self._widths = landscape, x.mean(0), x.std(0)
        if not (self._widths > 0).all():
            raise InputError("The particles have no density then: ask for a later time.")
        potential = landscape.potentials(x)[0]
        self._lowest, highest = map(float, potential[potential.isfinite()].aminmax())
        self._range = highest - self._lowest + _BEYOND * landscape.temperature
        scores, fits = list[float](), list[_Fit]()
        for size in (size for size in _SIZES if size * (x.shape[1] + 1) <= len(x)):
            score, fit = self._fitted(x, size)
            scores, fits = [*scores, score], [*fits, fit]
            if len(scores) - scores.index(max(scores)) > _PATIENCE:
                break
        if max(scores, default=-math.inf) == -math.inf:
            raise InputError(
                f"No mixture of Gaussians fits these {len(x):,} particles in {x.shape[1]} "
                "dimensions, so their density is not known. Take more, or use their histograms."
            )
        shares = (torch.tensor(scores, dtype=torch.float64) / _HEDGE).log_softmax(0).tolist()
        self._fits = [(s, fit) for s, fit in zip(shares, fits, strict=True) if s > _LEAST_SHARE]

    def __call__(self, x: Tensor) -> Tensor:
        """log ρ, which is differentiable once."""
        z, height, penalty = self._described(self._landscape.energy.wrapped(x))
        values = []
        for share, fit in self._fits:
            features = fit.features(z, height)
            values.append(share + features[:, 0] + fit.log_ratio(features))
        return torch.stack(values).logsumexp(0) - penalty - self._widths.log().sum()

    def _described(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Standardised points and their V, and how much lower log ρ is for a V far above that."""
        potential, slope = self._landscape.potentials(x.detach())
        is_out = ~potential.isfinite() | (self._landscape.energy.folded(x) != x).any(1)
        potential = potential.masked_fill(is_out, self._lowest) + (slope * (x - x.detach())).sum(1)
        height = (potential - self._lowest) / self._range
        penalty = (height - 2).relu() * self._range / self._landscape.temperature
        z = (x - self._centre) / self._widths
        return z, height.clamp(-1, 2), penalty.masked_fill(is_out, math.inf)

    def _fitted(self, x: Tensor, size: int) -> tuple[float, _Fit]:
        """With the log-likelihood that it would have on fresh points."""
        from sklearn.linear_model import LogisticRegression
        from sklearn.mixture import GaussianMixture

        (z, height, _), dim = self._described(x), x.shape[1]
        with warnings.catch_warnings(action="ignore"):  # The regression mends an early end of EM.
            mixture = GaussianMixture(size, tol=_EM_GAIN, max_iter=100, random_state=0).fit(
                z.numpy()
            )
        masses, means, covariances = (
            torch.from_numpy(values)
            for values in (mixture.weights_, mixture.means_, mixture.covariances_)
        )
        q = _Fit(MultivariateNormal(means, covariances), masses.log(), weights=torch.empty(0))
        y, log_weights = _draws(q.gaussians, masses)
        *drawn, penalty = self._described(self._centre + self._widths * y)
        ours, theirs = q.features(z, height), q.features(*drawn)[is_in := penalty < 1]
        log_weights = log_weights[is_in]
        labels = torch.arange(len(ours) + len(theirs)) < len(ours)
        counts = torch.cat([ours.new_ones(len(ours)), log_weights.exp()])
        with warnings.catch_warnings(action="ignore"):
            model = LogisticRegression(C=_WEAK_PRIOR, solver="newton-cholesky")
            model.fit(torch.cat([ours, theirs]).numpy(), labels.numpy(), counts.numpy())
        weights = torch.from_numpy(model.coef_[0])
        fit = replace(q, weights=weights, highest=float((ours @ weights).max()))
        shares = fit.log_ratio(theirs) + log_weights
        fit = replace(fit, offset=math.log(_DRAWS) - float(shares.logsumexp(0)))
        if 1 / float(shares.softmax(0).square().sum()) < _LEAST_DRAWS * _DRAWS:
            return -math.inf, fit
        parameters = size * (dim + 1) * (dim + 2) / 2 + 2
        return float((ours[:, 0] + fit.log_ratio(ours)).sum()) - parameters, fit


def _draws(gaussians: MultivariateNormal, masses: Tensor) -> tuple[Tensor, Tensor]:
    """Evenly spread points for the mixture, with their log weights.

    Half come from wider Gaussians, so that mass which a fit puts into the tails is seen.
    """
    wide = MultivariateNormal(gaussians.mean, scale_tril=_WIDER * gaussians.scale_tril)
    engine = SobolEngine(gaussians.mean.shape[1] + 1, scramble=True, seed=0)
    uniform = engine.draw(_DRAWS // 2, dtype=torch.float64).clamp_(1e-9, 1 - 1e-9)
    normal = torch.special.ndtri(uniform[:, 1:])
    parts = torch.bucketize(uniform[:, 0].contiguous(), masses.cumsum(0)[:-1])
    y = torch.cat([
        law.mean[k] + normal[parts == k] @ law.scale_tril[k].T
        for law in (gaussians, wide) for k in range(len(masses))
    ])  # fmt: skip
    own, other = (
        (law.log_prob(y[:, None]) + masses.log()).logsumexp(1) for law in (gaussians, wide)
    )
    return y, math.log(2) + own - torch.logaddexp(own, other)
