"""How Numba compiles, caches and threads the CPU loops."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numba
import torch

Loop = Callable[..., Any]


def compiled(*, parallel: bool = False) -> Callable[[Loop], Loop]:
    """Compile on first use. Numba caches beside the source, or else in the user's cache."""

    def decorate(function: Loop) -> Loop:
        # Python's error model tests every division, which prevents vectorising.
        loop = numba.njit(parallel=parallel, error_model="numpy")(function)
        with contextlib.suppress(RuntimeError):  # Nowhere is writable: compile in each process.
            loop.enable_caching()
        return loop

    return decorate


@contextlib.contextmanager
def torch_threads() -> Iterator[int]:
    """Run Numba on as many threads as torch may use, and leave both settings as they were."""
    wanted = torch.get_num_threads()
    before = numba.get_num_threads()
    if torch.get_num_threads() != wanted:  # Starting Numba resets the OpenMP pool that they share.
        torch.set_num_threads(wanted)
    threads = min(wanted, numba.config.NUMBA_NUM_THREADS)
    numba.set_num_threads(threads)
    try:
        yield threads
    finally:
        numba.set_num_threads(before)
