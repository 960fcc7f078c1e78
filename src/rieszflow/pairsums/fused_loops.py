"""The compiled loop of the fused back end.

Columns are packed in groups as wide as a vector, shape (groups, d + 1, width): the coordinates,
then the weights. A few rows at a time run along a tile of groups and sum in the points'
precision; tiles add up in float64.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic

from rieszflow.core.kernels import Kernel, Riesz
from rieszflow.pairsums.compiler import CACHE_LINE, Array, Loop, threaded
from rieszflow.pairsums.kernel_table import Lookup, kernel_table
from rieszflow.pairsums.simd import Simd, Slot, Vector

ROWS = 4  # A call of the innermost loop.
PADDING = 16  # Rows come in multiples of the widest vector.
ROUGH = 5  # In place of `Case.quarters`, where five digits of a power are enough.
TABLE = 6  # Likewise, for a kernel that is read from a table.
BLOCK = 128  # Rows that a thread takes at once.
TILE_BYTES = 24_000  # Columns that stay in the L1 cache.


class Case(NamedTuple):
    """What the compiler takes as constant.

    A pair's slope is sᵉ, where s is its squared 2-norm, or its 1-norm. `quarters` is −4e where
    square roots reach that exponent, and 4 otherwise, or `ROUGH` or `TABLE`. With `mirror` the
    columns are the rows, and each pair is visited once. Without `pulls` there is no gradient.
    """

    bits: int
    dim: int
    norm: int
    quarters: int
    mirror: bool
    pulls: bool
    vector_bits: int

    @classmethod
    def of(
        cls, bits: int, dim: int, kernel: Kernel, vector_bits: int,
        mirror: bool = False, pulls: bool = True,
    ) -> "Case":  # fmt: skip
        quarters = int(exact) if (exact := 4 * (1 - kernel.order / kernel.norm)) in range(4) else 4
        quarters = quarters if isinstance(kernel, Riesz) else TABLE
        return cls(bits, dim, kernel.norm, quarters, mirror, pulls, vector_bits)

    @classmethod
    def named(cls, name: str) -> "Case":
        return cls._make(map(int, name.split("_")))

    @property
    def name(self) -> str:
        return "_".join(str(int(part)) for part in self)


PairTerms = Callable[[Vector, Vector], tuple[Vector, Vector, Vector]]
"""From sizes and weights to the slopes, and to two factors whose product is the weighted cost."""


def pair_terms(case: Case, simd: Simd, parameters: Any) -> PairTerms:
    """`parameters` points at a Riesz kernel's exponent e, or at another kernel's table."""
    if case.quarters == TABLE:
        lookup = Lookup(simd, parameters)
        return lambda size, weight: (*lookup(size), weight)
    exponent = simd.broadcast(simd.builder.load(parameters))
    return lambda size, weight: (slope := _slope(case, size, exponent), size, slope * weight)


def loop_parameters(
    kernel: Kernel, bits: int, unit: float, diameter: float, tolerance: float = 0.0
) -> Array | None:
    if isinstance(kernel, Riesz):
        return np.full((1, 1), kernel.r / kernel.norm - 1, f"f{bits // 8}")
    return kernel_table(kernel, unit, diameter, bits, tolerance)


def _slope(case: Case, size: Vector, exponent: Vector) -> Vector:
    # Finite at 0, where it then multiplies a size and a difference that are exactly 0.
    safe = size + (1e-36 if case.bits == 32 else 1e-300)
    if case.quarters == 0:
        return size.simd.constant(1)
    if case.quarters == 1:
        return safe.sqrt().rsqrt()
    if case.quarters == 2:
        return safe.rsqrt()
    if case.quarters == 3:
        inverse = safe.rsqrt()
        return inverse * inverse.sqrt()
    return safe.rough_power(exponent) if case.quarters == ROUGH else safe.power(exponent)


def _rows_together(case: Case) -> int:
    """Interleaving rows hides a long chain's latency, but their sums must fit the registers."""
    if case.quarters == TABLE:
        return 2
    if case.quarters == 4:
        return ROWS
    if case.vector_bits == 512:  # It has twice as many registers.
        return {2: ROWS, 3: 2, 4: 2}.get(case.dim, 1)
    return ROWS if case.mirror and case.dim > 2 else 1


def _emit_rows(case: Case, builder: Any, pointers: list[Any], groups: Any) -> None:
    simd, dim = Simd(builder, case.bits, case.vector_bits), case.dim
    rows_at, columns_at, sums_at, credits_at, parameters = pointers
    terms_of = pair_terms(case, simd, parameters)

    def element(pointer: Any, row: int, k: int) -> Any:
        return cgutils.gep(builder, pointer, row * (dim + 1) + k)

    def group(pointer: Any, index: Any, lines: int) -> Any:
        return builder.gep(pointer, [builder.mul(index, index.type(lines * simd.width))])

    together = _rows_together(case)
    for first in range(0, ROWS, together):
        batch = range(first, first + together)
        rows = {
            i: [simd.broadcast(builder.load(element(rows_at, i, k))) for k in range(dim + 1)]
            for i in batch
        }
        sums = {i: [simd.accumulator() for _ in range(dim + 1)] for i in batch}
        with cgutils.for_range(builder, groups) as loop:
            columns = group(columns_at, loop.index, dim + 1)
            credits = group(credits_at, loop.index, dim)
            *coordinates, weight = (simd.slot(columns, k).load() for k in range(dim + 1))
            deltas = {i: [x - y for x, y in zip(rows[i], coordinates, strict=False)] for i in batch}
            terms = {i: terms_of(_size(case, deltas[i]), weight) for i in batch}
            slopes = {i: terms[i][0] for i in batch}
            if case.norm == 1:
                deltas = {i: [delta.sign() for delta in deltas[i]] for i in batch}
            for i in batch:
                add_pair(sums[i], deltas[i], weight, terms[i])
            for k in range(dim if case.mirror and case.pulls else 0):
                credit = simd.slot(credits, k).load()
                for i in batch:
                    push = slopes[i] * rows[i][dim]
                    credit = credit - push * deltas[i][k]
                simd.slot(credits, k).store(credit)
        for i in batch:
            for k in range(0 if case.pulls else dim, dim + 1):
                at = element(sums_at, i, k)
                builder.store(builder.fadd(builder.load(at), sums[i][k].load().total()), at)


def add_pair(totals: list[Slot], deltas: list[Vector], weight: Vector, terms: Any) -> None:
    slope, cost, factor = terms
    pull = slope * weight
    products = [*(pull * delta for delta in deltas), factor * cost]
    for total, product in zip(totals, products, strict=True):
        total.store(total.load() + product)


def _size(case: Case, deltas: list[Vector]) -> Vector:
    terms = [delta * delta if case.norm == 2 else abs(delta) for delta in deltas]
    return sum(terms[1:], terms[0])


@intrinsic(prefer_literal=True)
def _add_rows(
    _context: Any, case: Any, rows: Any, columns: Any, sums: Any, credits: Any, parameters: Any
) -> Any:
    """Add the first `ROWS` rows against all `columns` to `sums`, and the reverse to `credits`."""
    if not isinstance(case, types.StringLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        typed = zip(signature.args[1:], values[1:], strict=True)
        arrays = [context.make_array(kind)(context, builder, value) for kind, value in typed]
        groups = builder.extract_value(arrays[1].shape, 0)
        constants = Case.named(case.literal_value)
        _emit_rows(constants, builder, [array.data for array in arrays], groups)

    return types.void(case, rows, columns, sums, credits, parameters), emit


@cache
def pair_loop(case: Case) -> Loop:
    """The threaded loop for one case.

    `rows` has shape (N, d + 1), a weight last, with N a multiple of `PADDING`. The loop adds
    Σⱼ wⱼ sᵉ Δ and Σⱼ wⱼ sᵉ⁺¹ to `sums`, of the same shape. With `mirror` it visits columns from
    the row's own block on: the columns' gradients go to `credits`, shape (lanes, groups, d, width),
    and the pairs within a block, which it meets twice, count half in the last sum.
    """
    name = case.name
    dim, mirror, width = case.dim, case.mirror, case.vector_bits // case.bits
    tile = max(BLOCK // width, TILE_BYTES * 8 // case.vector_bits // (dim + 1 + mirror * dim))

    def loop(rows: Array, columns: Array, parameters: Array, sums: Array, credits: Array) -> None:
        lanes = len(credits)
        # Not by the lanes, so that the value has the same bits on any number of threads.
        block = min(BLOCK, (len(rows) // 4 + PADDING - 1) // PADDING * PADDING or PADDING)
        for lane in prange(lanes):
            room = np.empty(tile * dim * width + PADDING, rows.dtype)
            credit = room[-np.int64(room.ctypes.data) % CACHE_LINE // room.itemsize :]
            credited = credits[lane].reshape(-1)
            for top in range(0, len(rows), block):
                # Back and forth over the lanes, so that each gets an equal part of a triangle.
                turn = top // block % (2 * lanes)
                if turn != lane and 2 * lanes - 1 - turn != lane:
                    continue
                bottom = min(top + block, len(rows))
                first = top // width if mirror else 0
                while first < len(columns):
                    own = mirror and first == top // width
                    last = bottom // width if own else min(first + tile, len(columns))
                    used = (last - first) * dim * width if mirror else 0
                    for j in range(used):
                        credit[j] = 0
                    for i in range(top, bottom, ROWS):
                        _add_rows(name, rows[i:], columns[first:last], sums[i:], credit, parameters)
                    if own:
                        for i in range(top, bottom):
                            sums[i, dim] *= 0.5
                    else:
                        part = credited[first * dim * width :]
                        for j in range(used):
                            part[j] += credit[j]
                    first = last

    loop.__qualname__ = f"pair_loop_{name}"  # Its own cache file and symbols.
    return threaded(loop)
