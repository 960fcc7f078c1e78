"""Pair sums by KeOps, which fuses them on a GPU as Numba does on the CPU."""

import contextlib
import importlib.util
import io
from typing import Any

import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Riesz
from rieszflow.pairsums.base import AllPairs


class KeOps(AllPairs):
    name = "keops"

    def row_sums(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        if importlib.util.find_spec("pykeops") is None:
            raise InputError("The keops back end needs PyKeOps: pip install pykeops.")
        if not isinstance(self.kernel, Riesz):
            return self._radial_sums(x, y, weights)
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

    def _radial_sums(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The kernel's function is handed a symbolic distance, and KeOps differentiates it."""
        with contextlib.redirect_stdout(io.StringIO()), torch.enable_grad():
            from pykeops.torch import LazyTensor

            rows, columns = x.detach().contiguous().requires_grad_(), y.detach().contiguous()
            size = (LazyTensor(rows[:, None]) - LazyTensor(columns[None])).sqnorm2()
            apart = size.sign()
            masses = apart * LazyTensor(weights.to(x.dtype)[None, :, None].contiguous())
            try:
                value: Any = self.kernel.value((size + (1 - apart)).sqrt())
                costs = ((-value + self.kernel.peak) * masses).sum(1)
            except (TypeError, AttributeError, ValueError, NotImplementedError) as error:
                raise InputError(
                    f"KeOps cannot follow the function of {self.kernel} ({error}): write it with "
                    "methods such as distance.exp(), or use the exact sums."
                ) from None
            return costs.detach()[:, 0].double(), torch.autograd.grad(costs.sum(), rows)[0]
