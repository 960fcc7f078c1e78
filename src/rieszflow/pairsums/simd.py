"""Vectors of floats that emit LLVM instructions, so that a SIMD loop reads as arithmetic.

Numba's auto-vectoriser keeps one long chain of dependent instructions in flight and gives up on
`pow`. Explicit vectors run several chains at once, on any processor that LLVM targets.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target
from numpy.polynomial import Chebyshev, Polynomial

_FUSE = ("contract", "nsz")
_APPROXIMATE = ("fast",)


def _fitted(function: Callable[[Any], Any], degree: int, low: float, high: float) -> Any:
    return Chebyshev.interpolate(function, degree, [low, high]).convert(kind=Polynomial).coef


# log₂(m) = t Σ cₖ t²ᵏ with t = (m − 1)/(m + 1), and 2ᶠ = Σ cₖ fᵏ, by the width of the float.
_LOG2 = {bits: [2 / (2 * k + 1) / math.log(2) for k in range(n)] for bits, n in ((32, 4), (64, 10))}
_EXP2_SERIES = [math.log(2) ** k / math.factorial(k) for k in range(13)]
_EXP2 = {32: _fitted(lambda f: 2.0**f, 5, -0.5, 0.5), 64: _EXP2_SERIES}
_ROUGH_LOG2 = _fitted(lambda m: np.log2(m) - (m - 1), 5, 1, 2)
_ROUGH_EXP2 = _fitted(lambda f: 2.0**f, 4, -0.5, 0.5)
_MAGIC_32 = 1.5 * 2**23
_PERMUTE = "llvm.x86.avx512.permvar.sf.512"


@functools.cache
def native_bits() -> int:
    """The widest vectors of the processor that Numba compiles for: AVX-512, AVX2, or NEON's."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128


@dataclass(frozen=True)
class Simd:
    """Makes vectors of one precision in one function under construction."""

    builder: Any
    bits: int
    vector_bits: int

    @property
    def width(self) -> int:
        return self.vector_bits // self.bits

    @property
    def type(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), self.width)

    def constant(self, value: float) -> "Vector":
        return Vector(self, self.type([float(value)] * self.width))

    def broadcast(self, scalar: Any) -> "Vector":
        index = ir.IntType(32)
        first = self.builder.insert_element(self.type(ir.Undefined), scalar, index(0))
        zeros = ir.VectorType(index, self.width)(None)
        return Vector(self, self.builder.shuffle_vector(first, first, zeros))

    def slot(self, pointer: Any, index: int) -> "Slot":
        """The `index`-th vector after a pointer to floats."""
        vectors = self.builder.bitcast(pointer, self.type.as_pointer())
        return Slot(self, cgutils.gep(self.builder, vectors, index))

    def accumulator(self) -> "Slot":
        return Slot(self, cgutils.alloca_once_value(self.builder, self.constant(0).value))


@dataclass(frozen=True)
class Slot:
    """A vector in memory."""

    simd: Simd
    pointer: Any

    def load(self) -> "Vector":
        return Vector(self.simd, self.simd.builder.load(self.pointer, align=self.simd.bits // 8))

    def store(self, vector: "Vector") -> None:
        self.simd.builder.store(vector.value, self.pointer, align=self.simd.bits // 8)


@dataclass(frozen=True)
class Vector:
    simd: Simd
    value: Any

    def __add__(self, other: "Vector | float") -> "Vector":
        return self.binary("fadd", other, _FUSE)

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self.binary("fsub", other, _FUSE)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self.binary("fmul", other, _FUSE)

    def __abs__(self) -> "Vector":
        return self._call("fabs")

    def round(self) -> "Vector":
        return self._call("rint")

    def sqrt(self) -> "Vector":
        return self._call("sqrt")

    def rsqrt(self) -> "Vector":
        """1/√x; in float32 by the processor's estimate and one Newton step."""
        root = self._call("sqrt", _APPROXIMATE)
        return self.simd.constant(1).binary("fdiv", root, _APPROXIMATE)

    def sign(self) -> "Vector":
        builder, zero = self.simd.builder, self.simd.constant(0).value
        above, below = (
            Vector(self.simd, builder.uitofp(builder.fcmp_ordered(op, self.value, zero), zero.type))
            for op in "><"
        )
        return above - below

    def power(self, exponent: "Vector") -> "Vector":
        """For a normal base and result, from the floats' bits and two polynomials."""
        simd, builder = self.simd, self.simd.builder
        mantissa_bits = 23 if simd.bits == 32 else 52
        integers = ir.VectorType(ir.IntType(simd.bits), simd.width)
        shift = integers([mantissa_bits] * simd.width)

        def bits_of(vector: Vector) -> Any:
            return builder.bitcast(vector.value, integers)

        def from_bits(raw: Any) -> Vector:
            return Vector(simd, builder.bitcast(raw, simd.type))

        # x = m · 2ᵉ with √½ ≤ m < √2.
        e = builder.ashr(builder.sub(bits_of(self), bits_of(simd.constant(0.5**0.5))), shift)
        m = from_bits(builder.sub(bits_of(self), builder.shl(e, shift)))
        t = (m - 1).binary("fdiv", m + 1, ())
        # Adding 1.5 · 2^mantissa_bits moves an integer between a float's value and its low bits.
        magic = simd.constant(1.5 * 2**mantissa_bits)
        whole = from_bits(builder.add(e, bits_of(magic))) - magic
        y = ((t * t).polynomial(_LOG2[simd.bits]) * t + whole) * exponent
        rounded = y + magic
        fraction = (y - (rounded - magic)).polynomial(_EXP2[simd.bits])
        return from_bits(builder.add(bits_of(fraction), builder.shl(bits_of(rounded), shift)))

    def rough_power(self, exponent: "Vector") -> "Vector":
        """As `power` in float32, to 2·10⁻⁵, in two thirds of the operations and no division.

        Read as an integer, a float m · 2ᵉ is 2²³ (e + 126 + m), which is nearly its logarithm.
        """
        simd, builder = self.simd, self.simd.builder
        if simd.vector_bits == native_bits() == 512:
            return self._tabulated_power(exponent)
        integers = ir.VectorType(ir.IntType(32), simd.width)
        raw, one = (builder.bitcast(vector.value, integers) for vector in (self, simd.constant(1)))
        fraction = builder.and_(raw, integers([2**23 - 1] * simd.width))
        m = Vector(simd, builder.bitcast(builder.or_(fraction, one), simd.type))
        y = exponent * _ROUGH_LOG2[-1]  # The products with the exponent leave the loop.
        for coefficient in _ROUGH_LOG2[-2::-1]:
            y = y * m + exponent * coefficient
        y = Vector(simd, builder.sitofp(builder.sub(raw, one), simd.type)) * (exponent * 2**-23) + y
        rounded = y + _MAGIC_32
        rest = (y - (rounded - _MAGIC_32)).polynomial(_ROUGH_EXP2)
        whole = builder.shl(builder.bitcast(rounded.value, integers), integers([23] * simd.width))
        scaled = builder.add(builder.bitcast(rest.value, integers), whole)
        return Vector(simd, builder.bitcast(scaled, simd.type))

    def _tabulated_power(self, exponent: "Vector") -> "Vector":
        """AVX-512 looks up a table of 16 in one operation, so each four bits of a float pick one.

        Two factors come from the eight bits of its own exponent, and a parabola from the first four
        of its mantissa. The tables depend only on `exponent`, so they leave the loop.
        """
        simd, builder = self.simd, self.simd.builder
        integers, places = ir.VectorType(ir.IntType(32), 16), np.arange(16)
        raw = builder.bitcast(self.value, integers)
        kind = ir.FunctionType(simd.type, [simd.type, integers])
        permute = cgutils.get_or_insert_function(builder.module, kind, _PERMUTE)
        permute.attributes.add("readnone")

        def powers(bases: np.ndarray) -> Vector:
            return Vector(simd, simd.type(bases.tolist())).power(exponent)

        def entry(table: Vector, bit: int) -> Vector:
            index = builder.lshr(raw, integers([bit] * 16))
            return Vector(simd, builder.call(permute, [table.value, index]))

        # The parabola through three Chebyshev nodes, in the mantissa's other bits.
        nodes = (1 - np.cos(np.pi * np.array([1, 3, 5]) / 6)) / 32
        values = [powers(1 + places / 16 + node) for node in nodes]
        weights = np.linalg.inv(np.vander(nodes))
        low_bits = builder.and_(raw, integers([2**19 - 1] * 16))
        rest = Vector(simd, builder.sitofp(low_bits, simd.type))
        scaled = weights * 2.0 ** (-23 * np.array([[2], [1], [0]]))
        square, linear, constant = (
            entry(values[0] * a + values[1] * b + values[2] * c, 19) for a, b, c in scaled
        )
        parabola = (square * rest + linear) * rest + constant
        coarse, fine = powers(2.0 ** (16 * places - 126)), powers(2.0 ** (places - 1))
        return parabola * (entry(coarse, 27) * entry(fine, 23))

    def total(self) -> Any:
        """The sum of the lanes, as a scalar in float64."""
        builder, vector, index = self.simd.builder, self.value, ir.IntType(32)
        while (half := vector.type.count // 2) > 0:
            masks = (ir.VectorType(index, half)([*range(at, at + half)]) for at in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
        return builder.fpext(builder.extract_element(vector, index(0)), ir.DoubleType())

    def polynomial(self, coefficients: Sequence[float]) -> "Vector":
        total = self.simd.constant(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = total * self + coefficient
        return total

    def binary(self, operation: str, other: "Vector | float", flags: tuple[str, ...]) -> "Vector":
        operand = other if isinstance(other, Vector) else self.simd.constant(other)
        emit = getattr(self.simd.builder, operation)
        return Vector(self.simd, emit(self.value, operand.value, flags=flags))

    def _call(self, name: str, flags: tuple[str, ...] = ()) -> "Vector":
        simd, name = self.simd, f"llvm.{name}.v{self.simd.width}f{self.simd.bits}"
        kind = ir.FunctionType(simd.type, [simd.type])
        function = cgutils.get_or_insert_function(simd.builder.module, kind, name)
        return Vector(simd, simd.builder.call(function, [self.value], fastmath=flags))
