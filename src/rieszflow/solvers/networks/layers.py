"""Layers that the generator and the convolutional networks share."""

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


def tensors_of(module: nn.Module) -> dict[str, Tensor]:
    return {name: value.cpu().clone() for name, value in module.state_dict().items()}


def load_into(module: nn.Module, tensors: dict[str, Any]) -> None:
    try:
        module.load_state_dict(tensors)
    except RuntimeError:
        raise InputError(
            "The network does not fit the stored weights: give the one that the run trained."
        ) from None
