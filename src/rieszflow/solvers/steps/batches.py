"""The particles and latents that a step trains on."""

from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.base.latents import Latents
from rieszflow.base.streams import stream_on
from rieszflow.solvers.task import Task


class Batch(NamedTuple):
    """These `rows` of a step's start x, each with a latent z. All ranks have the same batch."""

    x: Tensor
    z: Tensor
    rows: Tensor | slice


class Batches:
    """Draws `random` batches of `size` rows, or the `whole` cloud. Each has fresh latents."""

    def __init__(self, task: Task, x: Tensor, size: int) -> None:
        (count, dim), region = x.shape, task.energy.region
        self._x, self._size = x, size
        self._latents_of_all = Latents(count, dim, task.shared_stream("resampling"))
        self._latents_of_batch = Latents(
            size, dim, stream_on(x.device, task.shared_stream("latents"))
        )
        self._rows = stream_on(x.device, task.shared_stream("batches"))
        self._along_domain = region.latent_map(task.particles) if region else None
        # Pairs (x, x) add nothing, and a batch has relatively more of them. This corrects for it.
        self.pair_factor = 1.0 if size == count else (1 - 1 / count) / (1 - 1 / size)

    def whole(self) -> Batch:
        return self._batch(slice(None), self._latents_of_all.draw().to(self._x.device))

    def random(self) -> Batch:
        rows: Tensor | slice = slice(None)
        if self._size < len(self._x):
            order = torch.randperm(len(self._x), generator=self._rows, device=self._x.device)
            rows = order[: self._size].sort().values
        return self._batch(rows, self._latents_of_batch.draw())

    def _batch(self, rows: Tensor | slice, z: Tensor) -> Batch:
        return Batch(self._x[rows], self._along_domain(rows, z) if self._along_domain else z, rows)
