"""Keeps the modes of the program around us from changing a result."""

import contextlib
import multiprocessing
import os
from collections.abc import Iterator

import torch

from rieszflow.base.settings import notices

_forks: list[int] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forks.append(os.getpid()))


def is_forked() -> bool:
    """A forked process inherits OpenMP's pool without its threads, and must not use it."""
    if _forks:
        return True
    # This module may have been imported only after the fork.
    is_child = multiprocessing.parent_process() is not None
    return is_child and multiprocessing.get_start_method(allow_none=True) == "fork"


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """No autocast, whose 16 bits cannot hold the small difference of large sums that D² is."""
    with contextlib.ExitStack() as stack:
        for device in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        yield


@contextlib.contextmanager
def plain_arithmetic() -> Iterator[None]:
    """Full precision, and one thread in a forked process."""
    with full_precision(), contextlib.ExitStack() as stack:
        if is_forked() and torch.get_num_threads() > 1:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def has_rounded_products() -> bool:
    """Whether the program lets float32 matrix products use TF32 or bfloat16."""
    try:
        return torch.get_float32_matmul_precision() != "highest"
    except RuntimeError:  # It was set for one back end only.
        return True


def warn_of_detached(*values: object) -> bool:
    """Returns whether one of them is a tensor that wants a gradient."""
    if is_wanted := any(getattr(value, "requires_grad", False) for value in values):
        notices.warning(
            "A tensor here requires a gradient, but rf.flow gives none: to differentiate a flow, "
            "unroll it with Energy.velocity. Under torch.no_grad() this notice is not given."
        )
    return is_wanted
