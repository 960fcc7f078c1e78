"""A table's generator that draws one column after another, each from a tree on those before."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from rieszflow.applications.samplers.networks.column_tree import ColumnTree
from rieszflow.applications.samplers.networks.generator import Generator


class TreeGenerator(Generator):
    """Its codes are in the user's units. The conditions come before the first column."""

    reads_rows = True
    trees: list[ColumnTree]
    order: list[int]  # Of the coordinates.

    def codes(self, context: Tensor | None, count: int, rng: torch.Generator) -> Tensor:
        given = np.empty((count, 0)) if context is None else context.numpy().repeat(count, 0)
        dice = np.random.default_rng(int(torch.randint(2**62, (), generator=rng)))
        rows, first = np.c_[given, np.empty((len(given), len(self.trees)))], given.shape[1]
        for k, tree in enumerate(self.trees, first):
            rows[:, k] = tree.draw(rows[:, :k], dice)
        return torch.from_numpy(rows[:, first + np.argsort(self.order)]).to(self.device)

    def export(self) -> dict[str, Any]:
        trees = [_mapped(torch.tensor, tree._asdict()) for tree in self.trees]
        return super().export() | {"trees": trees, "order": self.order}

    def load(self, exported: dict[str, Any]) -> None:
        super().load(exported)
        self.trees = [ColumnTree(**_mapped(Tensor.numpy, own)) for own in exported["trees"]]
        self.order = exported["order"]


def _mapped(function: Any, parts: Any) -> Any:
    if isinstance(parts, dict):
        return {key: _mapped(function, own) for key, own in parts.items()}
    return function(parts)
