"""Which back end sums the pairs.

The costs are constants measured by `python -m benchmarks.backends`, not timings taken at run
time, so that a seed gives the same bits on a busy machine.
"""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal, get_args

from torch import Tensor

from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.base.periods import Periods
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.blocked import Blocked
from rieszflow.pairsums.fast import sums as fast
from rieszflow.pairsums.fused import MOST_DIMENSIONS, Fused
from rieszflow.pairsums.keops import KeOps
from rieszflow.pairsums.sliced import Sliced, default_slices

Method = Literal["auto", "exact", "fast", "sliced", "fused", "blocked", "keops"]
METHODS = get_args(Method)
FLOW_TOLERANCE = 1e-3  # Of fast sums in a flow: well below the error of its time steps.

_SLICING_MUST_SAVE = 3  # Slicing adds noise, so it must be this many times faster.
_NEARLY_EXACT = 1e-6  # A tolerance of fast sums: about the rounding of exact ones in float32.
_FINEST = 1e-12  # Below it float64's own rounding is in the way.
_SMALL_WORK = 1e7  # Pairs × dimensions.
_POWER_COST = 3  # Of a pair that needs a logarithm or a table, over one that square roots reach.
_USUAL = Riesz()


def exact_seconds(n: int, m: int, dim: int, kernel: Kernel = _USUAL) -> float:
    """The cost of n moving points against themselves and m fixed ones."""
    nanoseconds = 0.05 * max(2, dim) if dim <= 3 else min(0.15 + 0.06 * dim, 1.7 + 0.035 * dim)
    return 1e-9 * (nanoseconds + 0.1 * (_power_cost(kernel) - 1)) * n * (n / 2 + m)


def fast_seconds(n: int, m: int, dim: int, kernel: Kernel = _USUAL) -> float:
    microseconds = {1: 0.25, 2: 0.4, 3: 1.2}[dim] * (1 + _power_cost(kernel)) / 2
    return 3e-3 + 1e-6 * microseconds * (n + m)


def _power_cost(kernel: Kernel) -> float:
    return 1 if isinstance(kernel, Riesz) and kernel.r in (0.5, 1, 1.5) else _POWER_COST


def sliced_seconds(n: int, m: int, dim: int, n_slices: int) -> float:
    return 1e-9 * (6 + 0.5 * dim) * (n + m) * n_slices


def flow_sums(method: str, kernel: Kernel, *, n: int, m: int, dim: int, **options: Any) -> PairSums:
    """With a constant term that costs a few seconds, or at most as much as 25 of the steps."""
    rows = max(2000, 50 * n, int(1.6e11 / (max(1, m) * max(4, dim))))
    return replace(choose_sums(method, kernel, n=n, m=m, dim=dim, **options), constant_rows=rows)


def under_kernel(sums: PairSums, kernel: Kernel, x: Tensor, m: int) -> PairSums:
    """The same back end for another kernel, or else the cheapest that is about as accurate."""
    if not (isinstance(sums, Sliced) or (isinstance(sums, fast.Fast) and kernel.norm != 2)):
        return replace(sums, kernel=kernel)
    is_exact = isinstance(sums, Sliced) and (x.shape[1] == 1 or sums.kernel.norm == 1)
    chosen = choose_sums(
        "auto", kernel, n=len(x), m=m, dim=x.shape[1], device=x.device.type,
        n_slices=getattr(sums, "n_slices", None), may_slice=not is_exact,
        tolerance=_NEARLY_EXACT if is_exact else FLOW_TOLERANCE,
    )  # fmt: skip
    return replace(chosen, constant_rows=sums.constant_rows)


def choose_sums(
    method: str,
    kernel: Kernel,
    *,
    n: int,
    m: int,
    dim: int,
    device: str = "cpu",
    n_slices: int | None = None,
    tolerance: float = fast.DEFAULT_TOLERANCE,
    may_slice: bool = True,
    periods: Periods = None,
) -> PairSums:
    """`exact` is the fastest back end without error. `auto` may also take `fast`, or slice."""
    if method not in METHODS:
        raise SettingError("method", f"={method!r} is not allowed: choose {', '.join(METHODS)}.")
    if n_slices is not None and (not isinstance(n_slices, Integral) or n_slices < 1):
        raise SettingError("n_slices", f"={n_slices!r} is not allowed: choose a positive integer.")
    n_slices = n_slices and int(n_slices)
    if not (isinstance(tolerance, Real) and _FINEST <= tolerance <= 0.1):
        raise InputError(f"tolerance={tolerance!r} is not allowed: choose {_FINEST:g} to 0.1.")
    if periods:
        if method in ("fast", "sliced", "keops"):
            raise InputError(f"The {method} sums are not periodic: on a torus use the exact ones.")
        is_fused = method == "fused" or (method != "blocked" and device == "cpu")
        return (Fused if is_fused else Blocked)(kernel, periods=periods)
    if method == "fast":
        return fast.Fast(kernel, float(tolerance))
    if method == "sliced":
        return Sliced(kernel, n_slices)
    for backend in (Fused, Blocked, KeOps):
        if method == backend.name:
            return backend(kernel)

    cheapest = exact_seconds(n, m, dim, kernel)
    has_slices = isinstance(kernel, Riesz) and kernel.r == 1
    if has_slices and (dim == 1 or kernel.norm == 1) and sliced_seconds(n, m, dim, dim) < cheapest:
        return Sliced(kernel)
    if method == "auto":
        # The tree runs on the CPU, but no GPU makes up for N² at these sizes.
        has_tree = dim <= fast.MOST_DIMENSIONS and kernel.norm == 2
        by_tree = fast_seconds(n, m, dim, kernel) if has_tree else math.inf
        slicing = _SLICING_MUST_SAVE * sliced_seconds(n, m, dim, n_slices or default_slices(dim))
        if may_slice and has_slices and slicing < min(cheapest, by_tree):
            return Sliced(kernel, n_slices)
        if by_tree < cheapest:
            return fast.Fast(kernel, float(tolerance))
    # Matrix products win in many dimensions, unless the clouds are small or the norm has none.
    is_direct = dim <= MOST_DIMENSIONS or kernel.norm == 1 or max(n, m) ** 2 * dim < _SMALL_WORK
    if device == "cpu" and is_direct:
        return Fused(kernel)
    return Blocked(kernel)
