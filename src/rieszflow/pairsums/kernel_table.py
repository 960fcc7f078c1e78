"""Any kernel in the compiled loops: piecewise polynomials in the squared distance q.

Each octave of q is cut into equal pieces, so the leading bits of a float are its piece's number.
A row holds the cost at the piece's start, and the slope −K′/√q as a polynomial in the share t of
the piece. The cost within it is that slope's integral. Row 0 says how the rows are numbered, and
row 1 is that of coincident points.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from llvmlite import ir
from numba.core import cgutils

from rieszflow.base.kernels import Kernel
from rieszflow.pairsums.compiler import aligned
from rieszflow.pairsums.simd import Simd, Vector

_COLUMNS = {32: 4, 64: 8}  # A row is one load of 16 or 64 bytes.
_TOLERANCE = {32: 1e-6, 64: 1e-11}  # Of the force.
_PIECE_BITS = {32: range(6, 11, 2), 64: range(4, 9, 2)}  # Tried in turn, until the error is met.
_OCTAVES = {32: 100, 64: 200}  # Below so many, points count as coincident.
_TAIL = 4  # Where a force falls faster than this power of the distance, that sets its error.
_LARGEST = 1e30  # Of a slope. With its inverse, it keeps products within float32's normal range.
_FINGERPRINT = torch.linspace(-20, 0, 1024, dtype=torch.float64).exp2()
_KEPT_TABLES = 16
_tables: dict[tuple[Any, ...], np.ndarray | None] = {}


def kernel_table(
    kernel: Kernel, unit: float, diameter: float, bits: int, tolerance: float = 0.0
) -> np.ndarray | None:
    """For lengths and costs in `unit`s. None if the force is too rough for the tolerance."""
    top, tolerance = 2 * math.frexp(diameter)[1] + 1, max(tolerance, _TOLERANCE[bits])
    # By its values, as a user's function may have been changed or trained since.
    values = kernel.value(_FINGERPRINT * (unit * 2 ** (top / 2))).detach().numpy()
    key = (values.tobytes(), unit, top, bits, tolerance)
    if (table := _tables.get(key)) is None and key not in _tables:
        fits = (_fitted(kernel, unit, top, bits, own, tolerance) for own in _PIECE_BITS[bits])
        table = next((own for own in fits if own is not None), None)
        if len(_tables) >= _KEPT_TABLES:
            _tables.clear()
        _tables[key] = table
    return table


def _fitted(
    kernel: Kernel, unit: float, top: int, bits: int, piece_bits: int, tolerance: float
) -> np.ndarray | None:
    limits, pieces, count = np.finfo(f"f{bits // 8}"), 2**piece_bits, _COLUMNS[bits] - 1
    bottom = max(top - _OCTAVES[bits], limits.minexp + 1)
    octaves = np.exp2(np.arange(bottom, top)).repeat(pieces)[:, None]
    # Chebyshev's nodes, and then the two ends, where the error is largest.
    shares = np.append((1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2, [0, 1 - 1e-9])
    places = np.arange(len(octaves))[:, None] % pieces + shares
    distances = np.sqrt(octaves * (1 + places / pieces))
    value, force = (own.numpy() for own in kernel.value_and_force(torch.tensor(unit * distances)))
    slopes = (force / distances).clip(-_LARGEST, _LARGEST)
    powers = np.vander(shares, count, increasing=True)
    coefficients = np.linalg.solve(powers[:count], slopes[:, :count].T).T
    errors = np.abs(coefficients @ powers[count:].T - slopes[:, count:]).max(1) * distances[:, -1]
    sizes, fading = np.abs(force).max(1), (distances[:, -1] / distances[-1, -1]) ** _TAIL
    nearby = (
        np.maximum.accumulate(sizes * fading) / fading,
        np.maximum.accumulate(sizes[::-1])[::-1],
    )
    if not (
        (errors <= tolerance * np.maximum(*nearby)) | (np.abs(slopes).max(1) == _LARGEST)
    ).all():
        return None
    table = np.zeros((2 + len(slopes), _COLUMNS[bits]))
    table[2:, 0] = ((kernel.peak - value[:, -2]) / unit).clip(-limits.max, limits.max)
    table[2:, 1:] = coefficients * (np.abs(coefficients) > 1 / _LARGEST)
    first = (bottom + limits.maxexp - 1) * pieces - 2
    table[0, :4] = (
        limits.nmant - piece_bits,
        first,
        len(table) - 1,
        2.0 ** (piece_bits - limits.nmant),
    )
    return aligned(table.astype(limits.dtype))


class Lookup:
    """Emits the reading of a table, given the pointer to it."""

    def __init__(self, simd: Simd, pointer: Any) -> None:
        self.simd, builder, self.columns = simd, simd.builder, _COLUMNS[simd.bits]
        self.integers = ir.VectorType(ir.IntType(simd.bits), simd.width)
        header = [simd.broadcast(builder.load(cgutils.gep(builder, pointer, k))) for k in range(4)]
        self.shift, self.first, self.last = (
            builder.fptosi(v.value, self.integers) for v in header[:3]
        )
        self.per_unit = header[3]
        self.rows = builder.bitcast(
            pointer, ir.VectorType(simd.type.element, self.columns).as_pointer()
        )

    def __call__(self, size: Vector) -> tuple[Vector, Vector]:
        """The slope and the cost at these squared distances."""
        simd, builder, one = self.simd, self.simd.builder, self.integers([1] * self.simd.width)
        raw = builder.bitcast(size.value, self.integers)
        start = builder.shl(piece := builder.lshr(raw, self.shift), self.shift)
        t = Vector(simd, builder.sitofp(builder.sub(raw, start), simd.type)) * self.per_unit
        row = builder.sub(piece, self.first)
        row = builder.select(builder.icmp_signed("<", row, one), one, row)
        row = builder.select(builder.icmp_signed(">", row, self.last), self.last, row)
        cost, *coefficients = self._columns(row)
        slope, mean = coefficients[-1], coefficients[-1] * (0.5 / len(coefficients))
        for power in reversed(range(len(coefficients) - 1)):
            slope = slope * t + coefficients[power]
            mean = mean * t + coefficients[power] * (0.5 / (power + 1))
        return slope, mean * (size - Vector(simd, builder.bitcast(start, simd.type))) + cost

    def _columns(self, rows: Any) -> list[Vector]:
        """One load for each lane, and a transposition: much quicker than a gather a column."""
        builder, width, index = self.simd.builder, self.simd.width, ir.IntType(32)

        def shuffled(a: Any, b: Any, places: Iterable[int]) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(index, len(mask := [*places]))(mask))

        # Through memory, as taking single lanes out of a register is slow.
        spill = cgutils.alloca_once_value(builder, rows)
        lanes = builder.bitcast(spill, self.integers.element.as_pointer())
        loaded = []
        for lane in range(width):
            number = builder.load_atomic(
                cgutils.gep(builder, lanes, lane), "unordered", self.simd.bits // 8
            )
            loaded.append(builder.load(builder.gep(self.rows, [number]), align=16))

        def joined(parts: list[Any]) -> Any:
            while len(parts) > 1:
                pairs = zip(parts[::2], parts[1::2], strict=True)
                parts = [shuffled(a, b, range(2 * a.type.count)) for a, b in pairs]
            return parts[0]

        if (count := self.columns) != 4:
            whole = joined(loaded)
            return [
                Vector(self.simd, shuffled(whole, whole, range(k, count * width, count)))
                for k in range(count)
            ]

        def mixed(a: Any, b: Any, places: tuple[int, ...]) -> Any:
            """Within each four lanes, which every processor does in one quick instruction."""
            return shuffled(a, b, (first + k for first in range(0, width, 4) for k in places))

        a, b, c, d = (joined(loaded[k::4]) for k in range(4))
        zips = [(k, width + k, k + 1, width + k + 1) for k in (0, 2)]
        halves = [(k, k + 1, width + k, width + k + 1) for k in (0, 2)]
        return [
            Vector(self.simd, mixed(mixed(a, b, own), mixed(c, d, own), half))
            for own in zips
            for half in halves
        ]
