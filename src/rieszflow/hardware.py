"""Where a flow computes."""

from typing import Literal

import torch

from rieszflow.errors import SettingError
from rieszflow.settings import Count, Positive, Settings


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
        return self.accelerator != "cpu" and torch.cuda.is_available()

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
