"""How Numba compiles, caches and threads the CPU loops."""

import contextlib
import math
import sys
import threading
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numba
import numpy as np
import torch
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from rieszflow.base.torch_modes import is_forked

_CACHE_LINE = 64
_LEAST_SHARED_WORK = 2e5  # Less is done before a second thread wakes, above all on a busy core.
Array = Any  # Numba's arrays, which mypy cannot follow.
Loop = Callable[..., Any]


# Numba's own pool, which macOS gets, aborts the process if two threads enter it.
_POOL = threading.Lock()


def compiled(function: Loop, **options: Any) -> Loop:
    """Compile on first use. Numba caches beside the source, or else in the user's cache."""
    # Python's error model tests every division, which prevents vectorising.
    loop = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with contextlib.suppress(RuntimeError):  # Nowhere is writable: compile in each process.
        loop.enable_caching()
    return loop


def inner(function: Loop) -> Loop:
    """Compile a loop that allocates nothing, and whose sums may be reordered to vectorise.

    It counts no references to arrays, for which threads would contend at each slice.
    """
    return compiled(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def threaded(function: Loop) -> Loop:
    """Compile a loop whose `prange` runs on `thread_count()` threads, from any thread or fork.

    With little `work`, in multiply-adds, or one thread, it runs a twin that compiles far sooner.
    """
    twin = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    twin.__qualname__ = f"{function.__qualname__}_serial"  # Its own cache file and symbols.
    parallel, serial = compiled(function, parallel=True), compiled(twin)

    def run(*arguments: Any, work: float = math.inf) -> Any:
        if work < _LEAST_SHARED_WORK or is_forked() or thread_count() == 1:
            return serial(*arguments)
        with _POOL, _torch_threads():
            return parallel(*arguments)

    return run


def as_c_function(function: Loop, signature: Any) -> Any:
    """Compile now. Other loops call it by its `address`, and so need no copy of their own."""
    with contextlib.suppress(RuntimeError):  # As in `compiled`.
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    return numba.cfunc(signature, error_model="numpy")(function)


@compiled
def aligned_room(count: int, like: Array) -> Array:
    """Empty, and starting a cache line, so that no vector straddles two."""
    room = np.empty(count + _CACHE_LINE, like.dtype)
    first = -np.int64(room.ctypes.data) % _CACHE_LINE // room.itemsize
    return room[first : first + count]


def aligned(values: np.ndarray) -> np.ndarray:
    """A contiguous copy in `aligned_room`."""
    copy: np.ndarray = aligned_room(values.size, values).reshape(values.shape)
    copy[...] = values
    return copy


def thread_count() -> int:
    """As many as torch may use."""
    return int(min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS))


@intrinsic
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Ask for `array[index]` to be cached. An index past the end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # To read, to keep, as data.
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *flags])

    return numba.void(array, numba.intp), emit


@contextlib.contextmanager
def _torch_threads() -> Iterator[None]:
    """Leaves the settings of both libraries as they were."""
    if sys.platform == "darwin" and numba.config.THREADING_LAYER == "default":
        numba.config.THREADING_LAYER = "workqueue"  # A second OpenMP beside torch's would abort.
    wanted = torch.get_num_threads()
    before = numba.get_num_threads()
    if torch.get_num_threads() != wanted:  # Starting Numba resets the OpenMP pool that they share.
        torch.set_num_threads(wanted)
    if before == thread_count():
        yield
        return
    numba.set_num_threads(thread_count())
    try:
        yield
    finally:
        numba.set_num_threads(before)
