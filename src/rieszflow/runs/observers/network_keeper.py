"""Holds the steps' networks for a result's new samples."""

import io
import mmap
import tempfile
import weakref
from typing import IO, Any

import torch

from rieszflow.solvers.flow.state import FlowState, Observer
from rieszflow.solvers.task import Outcome

_MEMORY_BYTES = 128e6  # A fraction of what torch itself takes.

Exported = dict[str, Any]


class NetworkKeeper(Observer):
    """A default network is as large as the cloud, so a long run's go to a temporary file."""

    def __init__(self, networks: dict[int, Exported] | None = None) -> None:
        self._in_memory, self._bytes = networks or {}, 0
        self._in_file: dict[int, slice] = {}
        self._file: IO[bytes] | None = None

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        if not outcome.network:
            return
        self._bytes += sum(own.nbytes for own in outcome.network.get("tensors", {}).values())
        if self._bytes <= _MEMORY_BYTES:
            self._in_memory[state.step] = outcome.network
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115  It lives as long as the result.
            weakref.finalize(self, self._file.close)
        torch.save(outcome.network, buffer := io.BytesIO())
        start = self._file.tell()
        self._in_file[state.step] = slice(start, start + self._file.write(buffer.getbuffer()))
        self._file.flush()

    def network(self, step: int) -> Exported:
        if self._file is None or step in self._in_memory:
            return self._in_memory[step]
        # Without a seek, which threads and forked processes would share.
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return torch.load(io.BytesIO(content[self._in_file[step]]), weights_only=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkKeeper, ({k: self.network(k) for k in (*self._in_memory, *self._in_file)},)
