"""Muon (Jordan et al., 2024) for some matrices, beside another optimiser for the rest.

torch's own needs release 2.9, works in bfloat16, and cannot share one Lightning step with Adam.
"""

from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM = 0.95
_QUINTIC = (3.4445, -4.775, 2.0315)  # Five rounds of it bring singular values near 1.
_ROUNDS = 5
_ADAMS_SIZE = 0.2  # The root mean square of Adam's updates, so that both can share one rate.


class Muon(torch.optim.Optimizer):
    """It shares the groups of the `rest`, and so their rates and their weight decay."""

    def __init__(self, rest: torch.optim.Optimizer, matrices: list[nn.Parameter]) -> None:
        super().__init__(rest.param_groups, {})
        self._rest, self._momenta = rest, {own: torch.zeros_like(own) for own in matrices}

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for own in (own for own in group["params"] if own in self._momenta):
                    assert own.grad is not None
                    momentum = self._momenta[own].lerp_(own.grad, 1 - _MOMENTUM)
                    update, own.grad = _orthogonal(own.grad.lerp(momentum, _MOMENTUM)), None
                    own.mul_(1 - group["lr"] * group["weight_decay"])
                    own.sub_(update, alpha=group["lr"] * _ADAMS_SIZE * max(own.shape) ** 0.5)
        self._rest.step()
        return loss


def _orthogonal(matrix: Tensor) -> Tensor:
    """By the iteration of Newton and Schulz."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    x, (linear, cubic, quintic) = matrix / (matrix.norm() + 1e-12), _QUINTIC
    for _ in range(_ROUNDS):
        gram = x @ x.T
        x = x.addmm(gram.addmm(gram, gram, beta=cubic, alpha=quintic), x, beta=linear)
    return x
