"""Operations on eight particles at a time, one in each lane of a vector, and random numbers.

Random numbers come from SplitMix64. Its state is one counter, so eight draws are independent
computations. A stream is a one-element uint64 array, seeded by `new_stream`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from jmls.compiler.codegen import (
    DOUBLE,
    INDEX,
    WIDTH,
    Block,
    call,
    each,
    intrinsic,
    lanes_of,
    splat,
)
from jmls.compiler.small import emits, read, require_same_shape

LANES = (0,) * WIDTH
_INCREMENT = 0x9E3779B97F4A7C15
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
_BITS_OF_ONE = 0x3FF0000000000000


def new_stream(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**64, size=1, dtype=np.uint64)


class _Vectors:
    """Elementary functions on vectors of one width, accurate to about 1e-14."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.ir, self.width = builder, width
        self.floats, self.integers = lanes_of(DOUBLE, width), lanes_of(INDEX, width)

    def constant(self, value: float) -> ir.Value:
        return splat(self.ir, value if isinstance(value, float) else INDEX(value), self.width)

    def polynomial(self, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
        """Evaluate a polynomial by Estrin's scheme, whose depth is logarithmic in the degree."""
        terms = [self.constant(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd_one = terms[-1:] * (len(terms) % 2)
            terms = [call(self.ir, "fmuladd", high, x, low) for low, high in pairs] + odd_one
            x = self.ir.fmul(x, x)
        return terms[0]

    def exp(self, x: ir.Value) -> ir.Value:
        """Return exp(x) for x up to 700. The result is 0 below -700, and for NaN."""
        b, constant = self.ir, self.constant
        rounder = constant(1.5 * 2**52)  # adding it leaves the nearest integer in the low bits
        shifted = call(b, "fmuladd", x, constant(1 / math.log(2)), rounder)
        rest = call(b, "fmuladd", b.fsub(shifted, rounder), constant(-math.log(2)), x)
        series = self.polynomial(rest, [1 / math.factorial(k) for k in range(12)])
        exponent = b.shl(b.bitcast(shifted, self.integers), constant(52))
        scaled = b.bitcast(b.add(b.bitcast(series, self.integers), exponent), self.floats)
        return b.select(b.fcmp_ordered(">", x, constant(-700.0)), scaled, constant(0.0))

    def log(self, x: ir.Value) -> ir.Value:
        b, constant = self.ir, self.constant
        bits = b.bitcast(x, self.integers)
        root_half = int(np.float64(math.sqrt(0.5)).view(np.int64))
        exponent = b.ashr(b.sub(bits, constant(root_half)), constant(52))
        near_one = b.bitcast(b.sub(bits, b.shl(exponent, constant(52))), self.floats)
        ratio = b.fdiv(b.fsub(near_one, constant(1.0)), b.fadd(near_one, constant(1.0)))
        series = self.polynomial(b.fmul(ratio, ratio), [2 / (2 * k + 1) for k in range(9)])
        whole = b.fmul(b.sitofp(exponent, self.floats), constant(math.log(2)))
        return call(b, "fmuladd", ratio, series, whole)

    def uniform(self, counter: ir.Value) -> ir.Value:
        """Return draws from [0, 1), and advance the counter that `counter` points to."""
        b, constant = self.ir, self.constant
        before = b.load(counter)
        steps = [INDEX((lane + 1) * _INCREMENT % 2**64) for lane in range(self.width)]
        b.store(b.add(before, steps[-1]), counter)
        offsets = steps[0] if self.width == 1 else ir.Constant(self.integers, steps)
        bits = b.add(splat(b, before, self.width), offsets)
        for shift, factor in _MIXERS:
            bits = b.mul(b.xor(bits, b.lshr(bits, constant(shift))), constant(factor))
        bits = b.xor(bits, b.lshr(bits, constant(31)))
        one_to_two = b.or_(b.lshr(bits, constant(12)), constant(_BITS_OF_ONE))
        return b.fsub(b.bitcast(one_to_two, self.floats), constant(1.0))

    def normal_pair(self, counter: ir.Value) -> tuple[ir.Value, ir.Value]:
        """Return two vectors of standard normal draws by Box and Muller's transform.

        The sine and cosine are computed from those of half the angle.
        """
        b, constant = self.ir, self.constant
        tail = self.log(b.fsub(constant(1.0), self.uniform(counter)))
        radius = call(b, "sqrt", b.fmul(tail, constant(-2.0)))
        half = b.fmul(b.fsub(self.uniform(counter), constant(0.5)), constant(math.pi))
        taylor = [(-1) ** (k // 2) / math.factorial(k) for k in range(20)]
        cosine = self.polynomial(b.fmul(half, half), taylor[::2])
        sine = b.fmul(half, self.polynomial(b.fmul(half, half), taylor[1::2]))
        full_cosine = b.fsub(b.fmul(cosine, cosine), b.fmul(sine, sine))
        return b.fmul(radius, full_cosine), b.fmul(b.fadd(radius, radius), b.fmul(sine, cosine))


def _counter(context: Any, builder: Any, kind: Any, stream: Any) -> ir.Value:
    return context.make_array(kind)(context, builder, stream).data


@intrinsic
def uniform(typing: Any, stream: Any) -> Any:
    """Return one draw from [0, 1)."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _Vectors(builder, 1).uniform(_counter(context, builder, stream, values[0]))

    return types.float64(stream), lower


@intrinsic
def fill_uniform(typing: Any, stream: Any, target: Any) -> Any:
    """Fill rows of lanes with draws from [0, 1)."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = _counter(context, builder, stream, values[0])
        block = Block.of(builder, target, values[1])
        block.fill(lambda row, column, width: _Vectors(builder, width).uniform(counter))
        return context.get_dummy_value()

    return types.void(stream, target), lower


@intrinsic
def fill_normal(typing: Any, stream: Any, target: Any) -> Any:
    """Fill an even number of rows of lanes with standard normal draws."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = _counter(context, builder, stream, values[0])
        block = Block.of(builder, target, values[1])
        pairs = block.reshaped(builder.lshr(block.n_rows, INDEX(1)), 2 * WIDTH)
        for pair in each(builder, pairs.shape[0]):
            for half, draws in enumerate(_Vectors(builder, WIDTH).normal_pair(counter)):
                pairs.store(pair, half * WIDTH, draws)
        return context.get_dummy_value()

    return types.void(stream, target), lower


@intrinsic
def exp(typing: Any, source: Any) -> Any:
    """Return the exponential of each entry."""

    def emit(builder: Any, x: Block) -> Block:
        out = Block.temporary(builder, x.shape)
        return out.fill(lambda *at: _Vectors(builder, at[2]).exp(x.load(*at)))

    return emits(source, (source,), emit)


@intrinsic
def put_where(typing: Any, target: Any, source: Any, left: Any, right: Any) -> Any:
    """Copy `source` into `target` in the lanes where `left >= right`."""

    def emit(builder: Any, out: Block, new: Any, x: Any, y: Any) -> None:
        for operand in (new, x, y):
            require_same_shape(builder, out, operand)
        chosen = builder.fcmp_ordered(">=", *(read(builder, side, 0, 0, WIDTH) for side in (x, y)))
        out.fill(lambda *at: builder.select(chosen, read(builder, new, *at), out.load(*at)))

    return emits(types.void, (target, source, left, right), emit)


@intrinsic
def largest(typing: Any, source: Any) -> Any:
    """Return the largest entry in rows of lanes, ignoring NaN."""

    def emit(builder: Any, x: Block) -> Any:
        def larger(new: Any, old: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", new, old), new, old)

        best = Block.temporary(builder, [WIDTH])
        best.store(0, 0, splat(builder, -math.inf, WIDTH))
        for row in each(builder, x.n_rows):
            best.store(0, 0, larger(x.load(row, 0, WIDTH), best.load(0, 0, WIDTH)))
        entries = [best.load(0, lane) for lane in range(WIDTH)]
        while len(entries) > 1:
            entries = list(map(larger, entries[::2], entries[1::2]))
        return entries[0]

    return emits(types.float64, (source,), emit)
