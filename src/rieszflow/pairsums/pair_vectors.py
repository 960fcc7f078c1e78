"""The innermost loop over pairs, in explicit vectors, for each case that the compiler must know.

Columns are packed in groups as wide as a vector, shape (groups, d + 1, width): the coordinates,
then the weights. A few rows at a time run along them, and sum in the points' precision.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.pairsums.compiler import Array, as_c_function
from rieszflow.pairsums.kernel_table import Lookup, kernel_table
from rieszflow.pairsums.simd import Simd, Slot, Vector

ROWS = 4  # A call of the innermost loop.
PADDING = 16  # Rows come in multiples of the widest vector.
ROUGH = 5  # In place of `Case.quarters`, where five digits of a power are enough.
TABLE = 6  # Likewise, for a kernel that is read from a table.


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
    periodic: bool = False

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
        return np.array([[kernel.r / kernel.norm - 1]], f"f{bits // 8}")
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
    rows_at, columns_at, sums_at, credits_at, parameters, lengths_at = pointers
    terms_of = pair_terms(case, simd, parameters)

    def element(pointer: Any, row: int, k: int) -> Any:
        return cgutils.gep(builder, pointer, row * (dim + 1) + k)

    def group(pointer: Any, index: Any, lines: int) -> Any:
        return builder.gep(pointer, [builder.mul(index, index.type(lines * simd.width))])

    lengths = [
        simd.broadcast(builder.load(cgutils.gep(builder, lengths_at, k)))
        for k in range(2 * dim * case.periodic)
    ]

    def shortest(delta: Vector, k: int) -> Vector:
        return delta - lengths[k] * (delta * lengths[dim + k]).round() if lengths else delta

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
            deltas = {
                i: [shortest(rows[i][k] - y, k) for k, y in enumerate(coordinates)] for i in batch
            }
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
def _add_rows(_context: Any, case: Any, pointers: Any, groups: Any) -> Any:
    if not isinstance(case, types.StringLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        each = cgutils.unpack_tuple(builder, values[1])
        _emit_rows(Case.named(case.literal_value), builder, each, values[2])

    return types.void(case, pointers, groups), emit


@cache
def row_loop(case: Case) -> Any:
    """A C function that adds `ROWS` rows against so many `groups` of columns to their `sums`.

    A row has a weight last. Its sums are Σⱼ wⱼ sᵉ Δ and then Σⱼ wⱼ sᵉ⁺¹, in float64. With
    `mirror`, the columns' own gradients go to `credits`, shape (groups, d, width).
    """
    name, floats = case.name, types.CPointer(types.float32 if case.bits == 32 else types.float64)

    def loop(
        rows: Any, columns: Any, sums: Any, credits: Any, parameters: Any, lengths: Any, groups: int
    ) -> None:
        _add_rows(name, (rows, columns, sums, credits, parameters, lengths), groups)

    loop.__qualname__ = f"row_loop_{name}"  # Its own cache file and symbols.
    sums = types.CPointer(types.float64)
    return as_c_function(loop, types.void(floats, floats, sums, floats, floats, floats, types.intp))
