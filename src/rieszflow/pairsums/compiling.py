"""How Numba compiles, caches and threads the CPU loops."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numba
import torch
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Array = Any  # Numba's arrays, which mypy cannot follow.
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
