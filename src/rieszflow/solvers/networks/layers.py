"""Linear layers, and a module's stored weights."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from rieszflow.base.errors import InputError


class Linear(nn.Linear):
    @torch.no_grad()
    def scaled(self, factor: float) -> Self:
        self.weight.mul_(factor)
        self.bias.mul_(factor)
        return self


def inverse_gram(rows: Tensor, ridge: float) -> Tensor:
    """An R for which RRᵀ inverts AᵀA/n on the span of these n rows A, with a relative ridge."""
    count, width = rows.shape
    gram = (rows @ rows.T if count < width else rows.T @ rows).double() / count
    gram.diagonal().add_(ridge * gram.trace() / width + 1e-30)
    factor = torch.linalg.cholesky_ex(gram).L
    if count < width:
        return torch.cholesky_solve(rows.double() / count**0.5, factor).T.float()
    identity = torch.eye(width).to(gram)
    return torch.linalg.solve_triangular(factor, identity, upper=False).T.float()


def tensors_of(module: nn.Module) -> dict[str, Tensor]:
    return {name: value.cpu().clone() for name, value in module.state_dict().items()}


def load_into(module: nn.Module, tensors: dict[str, Any]) -> None:
    try:
        module.load_state_dict(tensors)
    except RuntimeError:
        raise InputError(
            "The network does not fit the stored weights: give the one that the run trained."
        ) from None
