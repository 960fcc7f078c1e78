"""Smooth features: 1, x, and layers of gates that share out space among some centres.

Tensors have the points along their last axis, where a few gates are summed fastest.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

_FITTED = 4096  # Points. More hardly move the centres.
_ROUNDS_TIMES_GATES = 96  # Of EM. A few gates must fit closely, and many only be spread well.
_CANDIDATES = 4  # For each centre in greedy k-means++.
_PRIOR = 2  # In points: the weight of the mean variance in each gate's, so that none collapses.
_LEAST_LOGIT = -30  # Far smaller gates would be denormal numbers, on which processors are slow.


class Gates(NamedTuple):
    """φₖ(x) = softmaxₖ(−‖x − cₖ‖² / 2σₖ² − d log σₖ): a Gaussian mixture's responsibilities.

    The score of such a mixture is all but linear in x and φ(x). Far from the centres the gates
    become constant, so there a map of these features is affine.
    """

    centres: Tensor
    widths: Tensor

    @classmethod
    def fitted(cls, x: Tensor, seeds: Tensor) -> Self:
        """The mixture that EM fits to the first rows of x, from these centres."""
        x, dim = x[:_FITTED], x.shape[1]
        shares = one_hot(torch.cdist(x, seeds).argmin(1), len(seeds)).T.to(x)
        for left in reversed(range(1 + _ROUNDS_TIMES_GATES // len(seeds))):
            masses = shares.sum(1).clamp_min(1e-9)
            centres = shares @ x / masses[:, None]
            scatters = (shares @ x.square().sum(1) - masses * centres.square().sum(1)) / dim
            usual = (scatters.sum() / len(x)).clamp_min(1e-12)
            gates = cls(centres, ((scatters + _PRIOR * usual) / (masses + _PRIOR)).sqrt())
            shares = gates.at(x.T) if left else shares
        return gates

    def at(self, x: Tensor, dtype: torch.dtype | None = None) -> Tensor:
        """From x of shape (d, n), to shape (K, n)."""
        precisions = self.widths[:, None] ** -2
        offsets = -precisions * self.centres.square().sum(1, keepdim=True) / 2
        slopes = precisions * pad(self.centres, (0, 1), value=-0.5)
        inputs = torch.cat([x, x.square().sum(0, keepdim=True)])
        logits = torch.addmm(offsets + len(x) / 2 * precisions.log(), slopes, inputs)
        gates = logits.sub_(logits.detach().amax(0)).to(dtype or x.dtype).clamp_min_(_LEAST_LOGIT)
        gates = gates.mul_(1 / math.log(2)).exp2_()  # Twice as fast as exp.
        return gates / gates.sum(0)

    def gradients(self, x: Tensor, gates: Tensor) -> Tensor:
        """Of shape (K, d, n)."""
        of_logits = (self.centres.to(x)[:, :, None] - x).mul_(
            (gates / self.widths.to(x)[:, None] ** 2)[:, None]
        )
        return of_logits.addcmul_(of_logits.sum(0), gates[:, None], value=-1)

    def jacobians(self, x: Tensor, gates: Tensor, weights: Tensor) -> Tensor:
        """Of Σₖ φₖ wₖ, of shape (d, d, n), without the memory of the `gradients`."""
        # The k-th logit has the gradient (cₖ − x)/σₖ². So all that is needed are the gates' means
        # of the products of (cₖ, 1)/σₖ² with (wₖ, 1).
        slopes = pad(self.centres, (0, 1), value=1.0) / self.widths[:, None] ** 2
        products = slopes[:, :, None] * pad(weights, (0, 1), value=1.0)[:, None]
        of_centres, of_x = torch.tensordot(products.to(x), gates, ([0], [0])).split(len(x))
        weighted, plain = torch.addcmul(of_centres, x[:, None], of_x, value=-1).split(len(x), 1)
        return torch.addcmul(weighted, plain, weights.T.to(x) @ gates, value=-1)


def features(x: Tensor, layers: Sequence[Gates], to_train: bool = False) -> Tensor:
    """(x, 1, φ(x)) for points of shape (n, d), with a row for each feature.

    To train, float32 is enough, except for the many narrow gates that a line has.
    """
    dtype = torch.float32 if to_train and x.shape[1] > 1 else x.dtype
    x = x.T.contiguous()
    return torch.cat(
        [pad(x, (0, 0, 0, 1), value=1.0).to(dtype), *(own.at(x, dtype) for own in layers)]
    )


def gradients(values: Tensor, layers: Sequence[Gates], dim: int) -> Tensor:
    """Of the features that have these values, of shape (features, d, n)."""
    x, _, *parts = values.split(_sizes(layers, dim))
    affine = torch.eye(dim + 1, dim).to(x)[:, :, None].expand(-1, -1, x.shape[1])
    return torch.cat(
        [affine, *(g.gradients(x, part) for g, part in zip(layers, parts, strict=True))]
    )


def jacobians(values: Tensor, layers: Sequence[Gates], weights: Tensor) -> Tensor:
    """∂ᵢ of the j-th output, of shape (n, d, d). An affine map has one for all points."""
    sizes = _sizes(layers, weights.shape[1])
    (x, _, *parts), (linear, _, *rest) = values.split(sizes), weights.split(sizes)
    total = linear[:, :, None]
    for gates, part, its_weights in zip(layers, parts, rest, strict=True):
        total = total + gates.jacobians(x, part, its_weights)
    return total.permute(2, 0, 1)


def spread_centres(x: Tensor, generator: torch.Generator) -> Iterator[Tensor]:
    """Rows of x by greedy k-means++, so that the first few miss no cluster."""
    x = x[:_FITTED]
    centre, squares = x[0], (x - x[0]).square().sum(1)
    while True:
        yield centre
        rows = torch.multinomial(squares.cpu() + 1e-300, _CANDIDATES, True, generator=generator)
        options = torch.cdist(x[rows], x).square().minimum(squares)
        best = int(options.sum(1).argmin())
        centre, squares = x[rows[best]], options[best]


def _sizes(layers: Sequence[Gates], dim: int) -> list[int]:
    return [dim, 1, *(len(gates.widths) for gates in layers)]
