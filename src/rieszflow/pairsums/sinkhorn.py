"""The Sinkhorn divergence between two sets of points, as a differentiable function."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import check_finite, normalised, shaped_weights
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Riesz
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.pairsums.derivatives import Block, Inputs, Places, Scalar, differentiable
from rieszflow.pairsums.discrepancy import comparable
from rieszflow.pairsums.entropic import Entropic, default_blur
from rieszflow.pairsums.kernel_blocks import kernel_matrix

_ALL = frozenset(range(4))
_FLAT = 1e-10  # Relative curvature. Adding a constant to g changes nothing, up to this rounding.


def sinkhorn(
    x: Tensor | ArrayLike,
    y: Tensor | ArrayLike,
    r: float = 1.0,
    blur: float | None = None,
    x_weights: Tensor | ArrayLike | None = None,
    y_weights: Tensor | ArrayLike | None = None,
    *,
    tolerance: float = 1e-4,
) -> Tensor:
    """S = OTε(x, y) − ½ OTε(x, x) − ½ OTε(y, y), for the cost ‖x − y‖ʳ and ε = blurʳ.

    It tends to `mmd2` as the blur grows, and to the transport cost as it shrinks (Feydy et al.,
    2019). With r = 1 it is geomloss's for p = 1. It is differentiable in the points and the
    weights. Memory is linear in their sizes, except for a second or third derivative, which holds
    the whole plan. It warns if it has not converged.

    Args:
        x: Points of shape (N, d).
        y: Points of shape (M, d).
        r: The exponent, with 0 < r < 2.
        blur: A length. By default a twentieth of the root of y's total variance, which counts as
            a constant in the gradients.
        x_weights: N weights, which are scaled to sum to 1. Equal by default.
        y_weights: M weights, likewise.
        tolerance: The fraction of the mass that the plan may misplace.

    >>> round(float(sinkhorn([0.0, 10.0], [1.0, 13.0], blur=0.01)), 4)
    2.0
    """
    if torch.compiler.is_compiling():
        return torch.compiler.disable(sinkhorn)(
            x, y, r, blur, x_weights, y_weights, tolerance=tolerance
        )
    for name, given in (("blur", 1 if blur is None else blur), ("tolerance", tolerance)):
        if isinstance(given, bool) or not isinstance(given, Real) or not 0 < given < math.inf:
            raise InputError(f"{name}={given!r} is not allowed: choose a positive number.")
    with plain_arithmetic():
        x, y = comparable(x, y)
        a, b = shaped_weights(x_weights, x, "x_weights"), shaped_weights(y_weights, y, "y_weights")
        forms = _Divergence(Riesz(r), blur, tolerance)
        return differentiable(Scalar(forms.blocks, forms.quickly), (x, y, a, b))


@dataclass(frozen=True)
class _Divergence:
    """As a function of x, y and their weights."""

    kernel: Riesz
    blur: float | None
    tolerance: float

    def quickly(self, inputs: Inputs, places: Places) -> tuple[Tensor, dict[int, Tensor]]:
        solver, mu, nu = self._problem(inputs)
        (across, g), within = solver.between(mu, nu, None), solver.within(nu)
        left = across.debiased(solver.within(mu))
        gradients = {0: left.gradient * mu.weights[:, None]}
        if 1 in places:
            right = solver.side(nu, mu, across.potential).debiased(within)
            gradients[1] = right.gradient * nu.weights[:, None]
        for k, potential, measure in ((2, left.potential, mu), (3, g - within.potential, nu)):
            gradients[k] = (potential - potential @ measure.weights) / inputs[k].sum()
        if not solver.has_converged:
            solver.warn()
        return (left.value - within.value / 2).clamp_min(0).to(mu.points.dtype), gradients

    def blocks(self, inputs: Inputs) -> Iterator[Block]:
        solver, mu, nu = self._problem(inputs)
        epsilon = solver.blur**self.kernel.r
        for i, j, factor, g in (
            (0, 1, 1.0, solver.between(mu, nu, None)[1]),
            (0, 0, -0.5, solver.within(mu).potential),
            (1, 1, -0.5, solver.within(nu).potential),
        ):
            yield Block(partial(self._transport, i, j, factor, g, epsilon), _ALL)

    def _transport(
        self, i: int, j: int, factor: float, g: Tensor, epsilon: float, inputs: Inputs
    ) -> Tensor:
        """OTε by its semi-dual, after one Newton step from the optimal g.

        That step changes no value, but it has the derivative of the optimal g in the inputs. So the
        result has OTε's first three derivatives.
        """
        a, b = (inputs[2 + k] / inputs[2 + k].sum() for k in (i, j))
        costs = -kernel_matrix(self.kernel, inputs[i], inputs[j])

        def logits(g: Tensor) -> Tensor:
            return (g - costs) / epsilon + b.clamp_min(1e-300).log()

        plan = a[:, None] * (rows := logits(g).softmax(1))
        hessian = (plan.sum(0).diag() - plan.T @ rows).detach() / epsilon
        g = g + torch.linalg.pinv(hessian, rtol=_FLAT, hermitian=True) @ (b - plan.sum(0))
        return factor * (b @ g - epsilon * a @ logits(g).logsumexp(1))

    def _problem(self, inputs: Inputs) -> tuple[Entropic, Measure, Measure]:
        x, y, a, b = inputs
        check_finite(x, "x")
        check_finite(y, "y")
        mu, nu = Measure(x, normalised(a, "x_weights")), Measure(y, normalised(b, "y_weights"))
        blur = self.blur or default_blur(Measure(y.double(), nu.weights))
        return Entropic(x, y, self.kernel.r, float(blur), self.tolerance), mu, nu
