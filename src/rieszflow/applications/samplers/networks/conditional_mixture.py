"""A mixture of Gaussians that a network computes from the condition."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.networks.gaussians import Gaussians
from rieszflow.applications.samplers.networks.regression import Regression
from rieszflow.solvers.networks.layers import Linear

_FIRST_SCATTER = 0.2  # Of the components' means: enough for them to part, and little harm if not.
_LEADING = 4  # Coordinates whose correlations with the rest depend on the condition.
_CORRELATION_GAIN = 0.3  # There are so many that they would be the first to fit noise.
_LOG_WIDTHS = (-9.0, 4.0)  # Tied values would shrink a component for ever.
_NEGLIGIBLE = 20.0  # A component whose log-density is lower by so much gets no gradient.
_SWITCHED_OFF = -1000.0  # The logit of a component that no row can bring back.
_BEYOND_CHANCE = 3.0  # The gain in log-likelihood that two free numbers pass once in twenty times.
_WIDENINGS = torch.arange(16) / 50  # Tried as additions to the log-widths.
_FLATTENINGS = torch.arange(4) / 8  # Tried as 1 − 1/temperature of the components' shares.


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.gated, self.last = Linear(width, 2 * width), Linear(width, width)

    def forward(self, hidden: Tensor, dropout: float) -> Tensor:
        """The gate can multiply two inputs. torch's own dropout would take as long as the rest."""
        change: Tensor = self.last(nn.functional.silu(nn.functional.glu(self.gated(hidden))))
        if self.training and dropout:
            change = change * torch.rand_like(change).gt_(dropout).div_(1 - dropout)
        return hidden + change


class Components(NamedTuple):
    """For G conditions and K components, in which ((x − mean) / width) · triangle is normal.

    A triangle is that component's `triangles`, with the condition's `slopes` added to its top rows.
    """

    log_shares: Tensor
    means: Tensor
    log_widths: Tensor
    triangles: Tensor
    slopes: Tensor
    hidden: Tensor

    def tempered(self, widening: Tensor, flattening: Tensor) -> "Components":
        shares = (self.log_shares * (1 - flattening)).log_softmax(1)
        return self._replace(log_shares=shares, log_widths=self.log_widths + widening)

    def log_joint(self, x: Tensor) -> Tensor:
        """Of each row of x and each component, up to a constant."""
        offsets = (x[:, None] - self.means) * (-self.log_widths).exp()
        normal = (offsets.transpose(0, 1) @ self.triangles).transpose(0, 1)
        normal = normal + (offsets[:, :, : self.slopes.shape[2], None] * self.slopes).sum(2)
        return self.log_shares - (normal.square() / 2 + self.log_widths).sum(2)

    def log_likelihood(self, x: Tensor) -> Tensor:
        joint = self.log_joint(x)
        # Smaller terms would only make gradients so tiny that the processor slows down.
        return joint.clamp_min(joint.detach().amax(1, keepdim=True) - _NEGLIGIBLE).logsumexp(1)


class ConditionalMixture(nn.Module):
    """A user's own `embedding` maps conditions of its `shape` to as many `inputs`."""

    tempering: Tensor
    dropout = 0.0

    def __init__(
        self, dim: int, features: int, count: int, width: int, depth: int,
        embedding: nn.Module | None, shape: tuple[int, ...], inputs: int,
    ) -> None:  # fmt: skip
        super().__init__()
        self.axes, self.count, self.feature_count = dim, count, width + count
        self.embedding, self._shape, self._leading = embedding, shape, min(_LEADING, dim - 1)
        self.regression, self.first = Regression(features, dim), Linear(inputs, width)
        self.blocks = nn.ModuleList(_Block(width) for _ in range(depth))
        self.last = Linear(width, count * (1 + (2 + self._leading) * dim)).scaled(0.1)
        self.triangles = nn.Parameter(torch.zeros(count, dim, dim))
        self.offsets = nn.Parameter(_FIRST_SCATTER * (count > 1) * torch.randn(count, dim))
        self.register_buffer("tempering", torch.zeros(2))

    def forward(
        self, features: Tensor, regressed: Tensor | None = None, is_tempered: bool = True
    ) -> Components:
        """`regressed` spares computing the regression again, for rows that come often."""
        dim, rows = self.axes, len(features)
        seen = self.embedding(features.view(rows, *self._shape)) if self.embedding else features
        hidden = self.first(seen)
        for block in self.blocks:
            hidden = block(hidden, self.dropout)
        hidden = nn.functional.silu(hidden)
        output = self.last(hidden).float().view(rows, self.count, -1)
        logits, means, log_widths, slopes = output.split([1, dim, dim, self._leading * dim], 2)
        upper = torch.full_like(self.triangles[0], _CORRELATION_GAIN).triu(1)
        centre, width = (self.regression(features) if regressed is None else regressed)[:, :, None]
        components = Components(
            logits[..., 0].log_softmax(1),
            centre + width * (means + self.offsets),
            width.log() + log_widths.clamp(*_LOG_WIDTHS),
            upper * self.triangles + self.regression.triangle,
            upper[: self._leading] * slopes.view(rows, self.count, self._leading, dim),
            hidden.float(),
        )
        is_tempered = is_tempered and not self.training
        return components.tempered(*self.tempering) if is_tempered else components

    def log_density(self, features: Tensor, x: Tensor) -> Tensor:
        """Up to a constant that is the same for every mixture."""
        return self(features).log_likelihood(x) + self.regression.triangle.diagonal().log().sum()

    @torch.no_grad()
    def keep_one_component(self) -> None:
        self.last.bias.view(self.count, -1)[1:, 0] = _SWITCHED_OFF
        self.offsets[0] = 0

    @torch.no_grad()
    def become_least_squares(self, features: Tensor, x: Tensor) -> None:
        """One Gaussian, whose mean is linear in the features and whose covariance is constant."""
        for own in (*self.last.parameters(), self.triangles, self.offsets, self.tempering):
            own.zero_()
        self.keep_one_component()
        self.regression.is_straight = True
        self.regression.fit(features, x)

    @torch.no_grad()
    def temper(self, features: Tensor, x: Tensor) -> None:
        """Temperature scaling: widens the mixture as far as these held-out rows gain by it."""
        self.tempering.zero_()
        components, grid = self.eval()(features), torch.cartesian_prod(_WIDENINGS, _FLATTENINGS)
        fits = torch.stack([components.tempered(*t).log_likelihood(x).sum() for t in grid.to(x)])
        if fits.max() - fits[0] > _BEYOND_CHANCE:
            self.tempering.copy_(grid[int(fits.argmax())])

    def gaussians(self, components: Components, rows: Tensor, chosen: Tensor) -> Gaussians:
        """The `chosen` component for each of `rows`."""
        widths = components.log_widths[rows, chosen].exp()
        triangles = components.triangles[chosen]
        triangles[:, : self._leading] += components.slopes[rows, chosen]
        whitening = triangles / widths[..., None]
        identity = torch.eye(self.axes, device=widths.device, dtype=widths.dtype)
        frames = torch.linalg.solve_triangular(whitening, identity, upper=True)
        features = [components.hidden[rows], nn.functional.one_hot(chosen, self.count)]
        centres = components.means[rows, chosen]
        extents = torch.stack([centres, widths.log()], 2)
        return Gaussians(centres, frames, whitening, torch.cat(features, 1), extents)
