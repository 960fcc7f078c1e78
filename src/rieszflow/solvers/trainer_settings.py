"""Where a flow computes, and what its Lightning Trainers are told."""

import functools
import os
import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

import torch
from pydantic import AfterValidator, BeforeValidator

from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.settings import Count, Positive, Settings, notices

ONE_DEVICE = "From Python a flow runs on one device: for several, use rieszflow-train."


def _in_full(precision: object) -> object:
    return {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}.get(str(precision), precision)


def _known_profiler(profiler: object) -> object:
    if profiler not in (None, "simple", "advanced", "pytorch") and not hasattr(profiler, "profile"):
        raise ValueError("it should be simple, advanced, pytorch, or a Lightning profiler")
    return profiler


class TrainerSettings(Settings):
    """The `trainer` group. Several devices or nodes mean one DDP process a device."""

    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: Count | None = 1
    num_nodes: Count = 1
    timeout: Positive = 600.0
    # Not the "true" precisions: those would also convert the network's float64 buffers.
    precision: Annotated[
        Literal["32-true", "bf16-mixed", "16-mixed"], BeforeValidator(_in_full)
    ] = "32-true"
    gradient_clip_val: Positive | None = None
    gradient_clip_algorithm: Literal["norm", "value"] = "norm"
    profiler: Annotated[Any, AfterValidator(_known_profiler)] = None
    log_every_n_steps: Count | None = None
    # A run fills these in, from the `callbacks` group and its folder.
    callbacks: list[Any] = []
    default_root_dir: str | None = None
    factory: Callable[..., Any] | None = None  # From Python: makes each step's Trainer.

    @property
    def lightning_options(self) -> list[str]:
        """Those that are set, and that only a scheme with a network has a use for."""
        names = (
            "precision",
            "gradient_clip_val",
            "profiler",
            "log_every_n_steps",
            "callbacks",
            "factory",
        )
        return [n for n in names if getattr(self, n) != type(self).model_fields[n].default]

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


def trainer_keys(trainer: Any) -> dict[str, Any]:
    """From Python's argument `trainer`: keys of the group, or a function that makes a Trainer."""
    if trainer is None or isinstance(trainer, Mapping):
        return {**(trainer or {})}
    if callable(trainer):
        return {"factory": trainer}
    if hasattr(trainer, "fit"):
        raise InputError(
            "A Trainer serves one fit, and each step needs its own: give a function that makes "
            "one, such as trainer=functools.partial(lightning.Trainer, gradient_clip_val=1)."
        )
    raise SettingError(
        "trainer", f"={trainer!r} is not allowed: give its keys, or a function that makes one."
    )


def check_one_device(trainer: TrainerSettings) -> None:
    if trainer.processes_per_node * trainer.num_nodes > 1:
        raise InputError(ONE_DEVICE)


@functools.cache
def _gpu_works() -> bool:
    """torch also calls a GPU available that its wheel has no kernels for."""
    try:
        with warnings.catch_warnings(action="ignore"):
            torch.ones(1, device=f"cuda:{os.environ.get('LOCAL_RANK', 0)}").add(1).item()
    except (RuntimeError, AssertionError) as error:
        notices.warning(f"torch cannot use the GPU, so the CPU runs: {str(error).splitlines()[0]}")
        return False
    return True
