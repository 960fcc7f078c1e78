"""Where a flow computes."""

import functools
import os
import warnings
from typing import Literal

import torch

from rieszflow.core.errors import SettingError
from rieszflow.core.settings import Count, Positive, Settings, notices


class Hardware(Settings):
    """The `trainer` group. Several devices or nodes mean one DDP process a device."""

    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: Count | None = 1
    num_nodes: Count = 1
    timeout: Positive = 600.0

    @property
    def on_gpu(self) -> bool:
        if self.accelerator == "gpu" and not torch.cuda.is_available():
            raise SettingError("trainer", " asks for a GPU, but torch finds none: use trainer=cpu.")
        if self.accelerator == "auto":
            return torch.cuda.is_available() and _gpu_works()
        return self.accelerator == "gpu"

    @property
    def processes_per_node(self) -> int:
        """`devices`, or every GPU for None."""
        if not self.on_gpu:
            return self.devices or 1
        found = torch.cuda.device_count()
        if (self.devices or 0) > found:
            raise SettingError("trainer.devices", f"={self.devices}, but torch finds {found} GPUs.")
        return self.devices or found

    @property
    def device(self) -> torch.device:
        if self.on_gpu:
            return torch.device("cuda", torch.cuda.current_device())
        return torch.device("cpu")


@functools.cache
def _gpu_works() -> bool:
    """torch also calls a GPU available that its wheel has no kernels for."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.ones(1, device=f"cuda:{os.environ.get('LOCAL_RANK', 0)}").add(1).item()
    except (RuntimeError, AssertionError) as error:
        notices.warning(f"torch cannot use the GPU, so the CPU runs: {str(error).splitlines()[0]}")
        return False
    return True
