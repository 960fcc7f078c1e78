"""What least squares say of a point given its condition. The network learns only the rest."""

import torch
from torch import Tensor, nn

from rieszflow.base.torch_modes import full_precision

LINEAR_RANGE = 2.0  # Deviations. Beyond them, asinh has compressed an observed value.
_KNOTS = 11  # Of each curve.
_SPACING = 0.5  # Between them, in standard deviations of the linear prediction.
_PRIOR_ROWS = 20  # That hold a knot with few rows near the straight line.
_RIDGE = 0.1  # Rows for each feature, so that many features on few rows predict little.
_NARROWEST = 1e-3  # Of a coordinate's spread: one that the condition fixes still needs a width.


class Regression(nn.Module):
    """A linear prediction of each coordinate, through a curve for its mean and one for its width.

    The curves matter near a bound, where a network of all coordinates would need far more data.
    `triangle` removes the correlations of what is left.
    """

    weights: Tensor
    moments: Tensor
    curves: Tensor
    triangle: Tensor
    is_straight = False  # Without the curves, and linear in the observed values themselves.

    def __init__(self, features: int, dim: int) -> None:
        super().__init__()
        self.register_buffer("weights", torch.zeros(features + 1, dim))
        self.register_buffer("moments", torch.ones(2, dim))
        self.register_buffer("curves", torch.ones(2, dim, _KNOTS))
        self.register_buffer("triangle", torch.eye(dim))

    def forward(self, features: Tensor) -> Tensor:
        """The means and the widths, shape (2, n, d)."""
        with full_precision():
            linear = self._inputs(features) @ self.weights[:-1] + self.weights[-1]
            shift, variance = (self._basis(linear) * self.curves[:, None]).sum(3)
        return torch.stack([linear + shift, variance.sqrt()])

    def fit(self, features: Tensor, x: Tensor) -> None:
        design = nn.functional.pad(self._inputs(features), (0, 1), value=1.0).double()
        self.weights.copy_(_solved(design, x.double(), _RIDGE * features.shape[1]))
        linear = design.float() @ self.weights
        self.moments.copy_(torch.stack([linear.mean(0), linear.std(0).clamp_min(1e-6)]))
        basis, missing = self._basis(linear).transpose(0, 1), (x - linear).T[..., None]
        shifts = _solved(basis, missing, _PRIOR_ROWS) * (not self.is_straight)
        squares = (missing - basis @ shifts).square() + _NARROWEST**2
        totals = basis.mT @ squares + _PRIOR_ROWS * squares.mean(1, keepdim=True)
        self.curves[0] = shifts[..., 0]
        self.curves[1] = totals[..., 0] / (basis.sum(1) + _PRIOR_ROWS)
        if self.is_straight:
            self.curves[1] = squares.mean(1)

        centre, width = self(features)
        normal, identity = ((x - centre) / width).double(), torch.eye(x.shape[1]).double()
        covariance = (normal.T @ normal + x.shape[1] * identity) / (len(x) + x.shape[1])
        whitening = torch.linalg.inv(torch.linalg.cholesky(covariance)).T
        self.triangle.copy_(whitening)

    def _inputs(self, features: Tensor) -> Tensor:
        return LINEAR_RANGE * (features / LINEAR_RANGE).sinh() if self.is_straight else features

    def _basis(self, linear: Tensor) -> Tensor:
        """Normalised Gaussians at the knots, as the network could hardly undo a kink."""
        knots = torch.arange(_KNOTS, device=linear.device) - _KNOTS // 2
        places = (linear - self.moments[0]) / (_SPACING * self.moments[1])
        return (-(places[..., None] - knots).square()).softmax(-1)


def _solved(design: Tensor, wanted: Tensor, ridge: float) -> Tensor:
    gram = design.mT @ design + ridge * torch.eye(design.shape[-1], dtype=design.dtype)
    return torch.linalg.solve(gram, design.mT @ wanted)
