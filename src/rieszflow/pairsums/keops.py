"""Pair sums by KeOps, which fuses them on a GPU as Numba does on the CPU."""

import contextlib
import importlib.util
import io

import torch
from torch import Tensor

from rieszflow.core.errors import InputError
from rieszflow.pairsums.base import AllPairs


class KeOps(AllPairs):
    name = "keops"

    def row_sums(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        if importlib.util.find_spec("pykeops") is None:
            raise InputError("The keops back end needs PyKeOps: pip install pykeops.")
        r, norm = self.kernel.r, self.kernel.norm
        with contextlib.redirect_stdout(io.StringIO()):  # It prints as it compiles.
            from pykeops.torch import LazyTensor

            rows, columns = x.detach().contiguous(), y.detach().contiguous()
            delta = LazyTensor(rows[:, None]) - LazyTensor(columns[None])
            size = delta.sqnorm2() if norm == 2 else delta.abs().sum(-1)
            apart = size.sign()
            safe = size + (1 - apart)
            exponent = LazyTensor(x.new_tensor([r / norm - 1]))
            slope = safe.rsqrt() if (r, norm) == (1, 2) else (safe.log() * exponent).exp()
            slope = slope * apart * LazyTensor(weights.to(x.dtype)[None, :, None].contiguous())
            sums = (slope * size.concat(delta if norm == 2 else delta.sign())).sum(1)
        return sums[:, 0].to(torch.float64), r * sums[:, 1:]
