"""Which back end sums the pairs.

The costs are constants measured by `python -m benchmarks.backends`, not timings taken at run
time, so that a seed gives the same bits on a busy machine.
"""

from numbers import Integral
from typing import Literal, get_args

from rieszflow.core.errors import SettingError
from rieszflow.core.kernels import Riesz
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.blocked import Blocked
from rieszflow.pairsums.fused import MOST_DIMENSIONS, Fused
from rieszflow.pairsums.keops import KeOps
from rieszflow.pairsums.sliced import Sliced, default_slices

Method = Literal["auto", "exact", "sliced", "fused", "blocked", "keops"]
METHODS = get_args(Method)

_SLICING_MUST_SAVE = 3  # Slicing adds noise, so it must be this many times faster.


def exact_seconds(n: int, m: int, dim: int) -> float:
    """The cost of n moving points against themselves and m fixed ones."""
    nanoseconds = 0.1 * dim if dim <= 3 else min(0.15 + 0.06 * dim, 1.7 + 0.035 * dim)
    return 1e-9 * nanoseconds * n * (n / 2 + m)


def sliced_seconds(n: int, m: int, dim: int, n_slices: int) -> float:
    return 1e-9 * (6 + 0.5 * dim) * (n + m) * n_slices


def affordable_constant_rows(n: int, m: int, dim: int) -> int:
    """For a flow's constant term to cost a few seconds, or at most as much as 25 of its steps."""
    return max(2000, 50 * n, int(1.6e11 / (max(1, m) * max(4, dim))))


def choose_sums(
    method: str,
    kernel: Riesz,
    *,
    n: int,
    m: int,
    dim: int,
    device: str = "cpu",
    n_slices: int | None = None,
) -> PairSums:
    """`exact` is the fastest back end without slicing error; `auto` may also slice."""
    if method not in METHODS:
        raise SettingError("method", f"={method!r} is not allowed: choose {', '.join(METHODS)}.")
    if n_slices is not None and (not isinstance(n_slices, Integral) or n_slices < 1):
        raise SettingError("n_slices", f"={n_slices!r} is not allowed: choose a positive integer.")
    n_slices = n_slices and int(n_slices)
    if method == "sliced":
        return Sliced(kernel, n_slices)
    for backend in (Fused, Blocked, KeOps):
        if method == backend.name:
            return backend(kernel)

    if kernel.r == 1:
        all_pairs = exact_seconds(n, m, dim)
        if dim == 1 or kernel.norm == 1:
            if sliced_seconds(n, m, dim, dim) < all_pairs:
                return Sliced(kernel)
        elif method == "auto":
            slicing = sliced_seconds(n, m, dim, n_slices or default_slices(dim))
            if _SLICING_MUST_SAVE * slicing < all_pairs:
                return Sliced(kernel, n_slices)
    if device == "cpu" and dim <= MOST_DIMENSIONS:
        return Fused(kernel)
    return Blocked(kernel)
