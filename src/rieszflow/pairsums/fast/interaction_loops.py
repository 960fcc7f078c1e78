"""The compiled loop that sums over the pairs of two ranges of columns.

Between neighbouring boxes, differences are taken in float64, so that close points keep their digits
wherever they lie. Boxes that are apart are first copied to float32, around a point of their own.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rieszflow.pairsums.compiler import Array, Loop, compiled
from rieszflow.pairsums.pair_vectors import Case, add_pair, pair_terms
from rieszflow.pairsums.simd import Simd, Vector


def _emit(case: Case, builder: Any, arrays: list[Any], numbers: list[Any]) -> None:
    table, scratch, parameters = arrays
    simd, dim = Simd(builder, case.bits, case.vector_bits), case.dim
    bits = 64 if table.data.type.pointee == ir.DoubleType() else 32
    wide, (own, first, count) = Simd(builder, bits, bits * simd.width), numbers
    length = builder.extract_value(table.shape, 1)
    rows = [builder.gep(table.data, [builder.mul(length, length.type(k))]) for k in range(dim + 1)]

    def narrowed(value: Any, kind: Any) -> Any:
        return value if value.type == kind else builder.fptrunc(value, kind)

    receivers = [wide.slot(builder.gep(row, [own]), 0).load() for row in rows[:dim]]
    terms_of = pair_terms(case, simd, parameters.data)
    totals = [simd.accumulator() for _ in rows]
    with cgutils.for_range(builder, count) as loop:
        column = builder.add(first, loop.index)
        *source, weight = (builder.load(builder.gep(row, [column])) for row in rows)
        deltas = [
            Vector(simd, narrowed((x - wide.broadcast(y)).value, simd.type))
            for x, y in zip(receivers, source, strict=True)
        ]
        size = sum((delta * delta for delta in deltas[1:]), deltas[0] * deltas[0])
        weights = simd.broadcast(narrowed(weight, simd.type.element))
        add_pair(totals, deltas, weights, terms_of(size, weights))
    for k, total in enumerate(totals):
        simd.slot(scratch.data, k).store(total.load())


@intrinsic(prefer_literal=True)
def _one_vector(
    _: Any, case: Any, table: Any, scratch: Any, parameters: Any, own: Any, first: Any, count: Any
) -> Any:
    """Fill `scratch` with the sums of a vector of columns from `own` on, over another range."""
    if not isinstance(case, types.StringLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        typed = zip(signature.args[1:4], values[1:4], strict=True)
        arrays = [context.make_array(kind)(context, builder, value) for kind, value in typed]
        _emit(Case.named(case.literal_value), builder, arrays, list(values[4:]))

    return types.void(case, table, scratch, parameters, own, first, count), emit


@cache
def box_pair_loop(case: Case) -> Loop:
    """Adds Σⱼ wⱼ sᵉ Δ and Σⱼ wⱼ sᵉ⁺¹ to `sums`.

    The table ends with a vector's worth of padding. No range that is apart exceeds `longest`.
    """
    name, width = case.name, case.vector_bits // case.bits
    lines, dtype = case.dim + 1, np.float32 if case.bits == 32 else np.float64

    def loop(table: Array, sums: Array, box_pairs: Array, parameters: Array, longest: int) -> None:
        scratch = np.empty((lines, width), dtype)
        near = np.zeros((lines, 2 * longest + width), dtype)
        for pair in range(len(box_pairs)):
            own, own_count = box_pairs[pair, 0], box_pairs[pair, 1]
            first, count, is_apart = box_pairs[pair, 2], box_pairs[pair, 3], box_pairs[pair, 4]
            for k in range(lines if is_apart else 0):
                origin = table[k, own] if k < lines - 1 else 0.0
                for j in range(np.uint64(own_count)):
                    near[k, j] = table[k, np.uint64(own) + j] - origin
                for j in range(np.uint64(count)):
                    near[k, np.uint64(longest) + j] = table[k, np.uint64(first) + j] - origin
            for start in range(0, own_count, width):
                if is_apart:
                    _one_vector(name, near, scratch, parameters, start, longest, count)
                else:
                    _one_vector(name, table, scratch, parameters, own + start, first, count)
                left, at = min(width, own_count - start), np.uint64(own + start)
                for k in range(lines):
                    for j in range(np.uint64(left)):
                        sums[k, at + j] += scratch[k, j]

    loop.__qualname__ = f"box_pair_loop_{name}"  # Its own cache file and symbols.
    return compiled(loop)
