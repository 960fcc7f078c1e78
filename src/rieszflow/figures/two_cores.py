"""Draws two figures at once, as matplotlib uses one core."""

import contextlib
import os
import sys
import warnings
from collections.abc import Callable

import torch


def side_by_side(first: Callable[[], None], second: Callable[[], None], may_fork: bool) -> None:
    """Both only write files. Only a program of ours `may_fork`, and only Linux forks safely."""
    child = None
    if may_fork and sys.platform == "linux" and torch.get_num_threads() > 1:
        # Python warns of other threads, but none holds a lock that drawing needs.
        with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore"):
            child = os.fork()
    if child == 0:
        try:
            second()
            os._exit(0)
        finally:
            os._exit(1)
    try:
        first()
    finally:
        has_drawn = child and os.waitpid(child, 0)[1] == 0
    if not has_drawn:  # Here an error of the child's comes again, and is reported.
        second()
