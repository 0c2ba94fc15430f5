"""The numba type of a small matrix, and the loops that its operations are emitted as.

An axis whose size is part of the type is unrolled, or becomes one vector register, so that LLVM
keeps whole matrices in registers. Other axes become plain loops. Both forms do the same
floating-point operations in the same order, so they give the same bits.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from jmls.compiler import temporaries

DOUBLE = ir.DoubleType()
INDEX = ir.IntType(64)
WIDTH = 8  # the number of lanes in a row
_WIDEST_VECTOR = 16
_MOST_UNROLLED = 16

Size: TypeAlias = int | ir.Value
# numba's own annotation counts the typing context among the caller's arguments.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


class SmallType(types.Type):
    """A C-ordered float64 array. `shape` has None for an axis known only at run time."""

    mutable = True  # or numba would turn `x += y` into `x = x + y`

    def __init__(self, shape: Sequence[int | None]) -> None:
        self.shape = tuple(shape)
        super().__init__(f"Small{self.shape}")


@register_model(SmallType)
class _SmallModel(models.StructModel):
    def __init__(self, manager: Any, small: SmallType) -> None:
        sizes = [(f"size{axis}", types.int64) for axis, n in enumerate(small.shape) if n is None]
        super().__init__(manager, small, [("data", types.CPointer(types.float64)), *sizes])


def index(size: Size) -> ir.Value:
    return INDEX(size) if isinstance(size, int) else size


def lanes_of(element: ir.Type, width: int) -> ir.Type:
    return element if width == 1 else ir.VectorType(element, width)


def splat(builder: ir.IRBuilder, scalar: Any, width: int) -> ir.Value:
    """Return a vector with `scalar` in each lane."""
    scalar = DOUBLE(scalar) if isinstance(scalar, float) else scalar
    if width == 1:
        return scalar
    blank = ir.Constant(lanes_of(scalar.type, width), ir.Undefined)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(lanes_of(ir.IntType(32), width), None))


def call(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    """Emit a call of one of LLVM's floating-point intrinsics, on scalars or vectors."""
    kind = values[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def each(builder: ir.IRBuilder, size: Size, most: int = _MOST_UNROLLED) -> Iterator[Size]:
    """Emit the body of the caller's `for` once for each index: unrolled up to `most`."""
    if isinstance(size, int) and size <= most:
        yield from range(size)
        return
    with cgutils.for_range(builder, index(size)) as loop:
        yield loop.index
        latch = builder.block
    keep_rolled(latch.terminator, "llvm.loop.unroll.disable")


def keep_rolled(jump_back: ir.Instruction, no_unrolling: str) -> None:
    """Mark a loop as so short that unrolling or vectorising it would only cost time."""
    module = jump_back.module
    hints = [
        module.add_metadata([no_unrolling]),
        module.add_metadata(["llvm.loop.isvectorized", ir.IntType(32)(1)]),
    ]
    node = ir.MDValue(module, hints, name=str(len(module.metadata)))
    node.operands = (node, *hints)
    jump_back.set_metadata("llvm.loop", node)


def chunks(builder: ir.IRBuilder, size: Size) -> Iterator[tuple[Size, int]]:
    """Yield the (start, width) of the scalars or vectors that cover a row."""
    if isinstance(size, int) and size >= 4:
        for start in range(0, size, _WIDEST_VECTOR):
            yield start, min(_WIDEST_VECTOR, size - start)
    else:
        for start in each(builder, size):
            yield start, 1


class Block:
    """A small array during code generation, addressed by row and column."""

    def __init__(self, builder: ir.IRBuilder, data: ir.Value, shape: Sequence[Size]) -> None:
        self.builder, self.data, self.shape = builder, data, tuple(shape)
        self.n_rows = product(builder, shape[:-1])
        self.n_columns = shape[-1]

    @classmethod
    def of(cls, builder: ir.IRBuilder, small: SmallType, value: ir.Value) -> "Block":
        fields = (builder.extract_value(value, i) for i in range(len(value.type.elements)))
        data = next(fields)
        return cls(builder, data, [next(fields) if n is None else n for n in small.shape])

    @classmethod
    def temporary(cls, builder: ir.IRBuilder, shape: Sequence[Size]) -> "Block":
        size = product(builder, shape)
        if not isinstance(size, int):
            return cls(builder, temporaries.allocate(builder, size), shape)
        with builder.goto_entry_block():
            return cls(builder, builder.alloca(DOUBLE, max(size, 1)), shape)

    def value(self) -> ir.Value:
        sizes = [size for size in self.shape if not isinstance(size, int)]
        return cgutils.make_anonymous_struct(self.builder, [self.data, *sizes])

    def reshaped(self, *shape: Size) -> "Block":
        return Block(self.builder, self.data, shape)

    def part(self, position: Size) -> "Block":
        """Return the entry at `position` of the first axis. A vector's entry has shape (1,)."""
        builder, shape = self.builder, self.shape[1:] or (1,)
        offset = index(product(builder, [position, product(builder, shape)]))
        return Block(builder, builder.gep(self.data, [offset], inbounds=True), shape)

    def address(self, row: Size, column: Size, width: int = 1) -> ir.Value:
        offset = plus(self.builder, product(self.builder, [row, self.n_columns]), column)
        pointer = self.builder.gep(self.data, [index(offset)], inbounds=True)
        return self.builder.bitcast(pointer, lanes_of(DOUBLE, width).as_pointer())

    def load(self, row: Size, column: Size, width: int = 1) -> ir.Value:
        return self.builder.load(self.address(row, column, width), align=8)

    def store(self, row: Size, column: Size, value: ir.Value) -> None:
        width = getattr(value.type, "count", 1)
        self.builder.store(value, self.address(row, column, width), align=8)

    def cells(self) -> Iterator[tuple[Size, Size, int]]:
        """Yield the (row, column, width) of the scalars or vectors that cover the block."""
        for row in each(self.builder, self.n_rows, most=8):
            for column, width in chunks(self.builder, self.n_columns):
                yield row, column, width

    def fill(self, compute: Callable[[Size, Size, int], ir.Value]) -> "Block":
        for row, column, width in self.cells():
            self.store(row, column, compute(row, column, width))
        return self


def product(builder: ir.IRBuilder, sizes: Sequence[Size]) -> Size:
    total: Any = 1
    for size in sizes:
        known = isinstance(total, int) and isinstance(size, int)
        total = total * size if known else builder.mul(index(total), index(size))
    return total


def plus(builder: ir.IRBuilder, left: Size, right: Size) -> Size:
    if isinstance(left, int) and isinstance(right, int):
        return left + right
    return builder.add(index(left), index(right))


def multiply(left: Block, right: Block, out: Block) -> Block:
    """Emit `out = left @ right` for matrices."""
    builder = out.builder

    def entry(row: Size, column: Size, width: int) -> ir.Value:
        with builder.goto_entry_block():
            total = builder.alloca(lanes_of(DOUBLE, width))
        builder.store(splat(builder, -0.0, width), total)  # -0 + x is x, so LLVM drops it
        for k in each(builder, left.n_columns):
            factor = splat(builder, left.load(row, k), width)
            terms = factor, right.load(k, column, width), builder.load(total)
            builder.store(call(builder, "fmuladd", *terms), total)
        return builder.load(total)

    return out.fill(entry)
