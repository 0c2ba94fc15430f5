"""Small matrices for kernels, with numpy's notation and none of its overhead.

`view` wraps a numpy array. Views support indexing by integers, `x[...] = y`, `len`, `@`, `.T`,
and `+ - *` with each other or with a scalar. There is no broadcasting, and indices and shapes are
checked only in the debugging mode of `bounds`. Two liberties are allowed: `a @ b` may leave the
last rows of `b` unused, and in rows of lanes `x[0, i]` runs on into the later rows.

The result of an operation lives until the function that made it returns, and may be overwritten
when the same expression runs again. So a `@step` never returns one, and a `@kernel` makes none
inside its loop over time: it calls steps.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_getattr, type_callable

from jmls.inference.compiler import bounds
from jmls.inference.compiler.codegen import (
    WIDTH,
    Block,
    Size,
    SmallType,
    call,
    each,
    index,
    intrinsic,
    multiply,
    plus,
    product,
    splat,
)

Small = Any
"""A view or a result, inside compiled code."""

Sizes = Any
"""(nz, ny, nu). Each is an int, or a tuple of that length to make the size part of the type."""


def _known(size: types.Type) -> int | None:
    return len(size) if isinstance(size, types.BaseTuple) else None


def _unwrap(context: Any, builder: Any, kind: types.Type, value: Any) -> Any:
    if isinstance(kind, SmallType):
        return Block.of(builder, kind, value)
    return context.cast(builder, value, kind, types.float64) if kind != types.ellipsis else None


def emits(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> tuple[Any, Any]:
    """The answer of an `@intrinsic` whose code is `emit(builder, *blocks_or_scalars)`."""
    return result(*kinds), _lowering(emit)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        result = emit(builder, *(_unwrap(context, builder, *pair) for pair in pairs))
        if result is None:
            return context.get_dummy_value()
        return result.value() if isinstance(result, Block) else result

    return lower


def read(builder: Any, operand: Any, row: Size, column: Size, width: int) -> Any:
    """Part of a row of a block, or a scalar spread to that width."""
    if isinstance(operand, Block):
        return operand.load(row, column, width)
    return splat(builder, operand, width)


def require_same_shape(builder: Any, left: Any, right: Any) -> None:
    """Emit the debugging mode's check of two operands, of which one may be a scalar."""
    if isinstance(left, Block) and isinstance(right, Block):
        bounds.require_same(builder, left.shape, right.shape)


@intrinsic
def view(typing: Any, array: Any, sizes: Any) -> Any:
    """A C-ordered float64 array whose last axes have the given sizes."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    shape = [None] * (array.ndim - len(sizes)) + [_known(size) for size in sizes]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        actual = cgutils.unpack_tuple(builder, source.shape)
        axes = [run if known is None else known for known, run in zip(shape, actual, strict=True)]
        bounds.require_same(builder, actual, axes)
        return Block(builder, source.data, axes).value()

    return SmallType(shape)(array, sizes), lower


@intrinsic
def zeros(typing: Any, sizes: Any) -> Any:
    """A new block of zeros."""
    shape = [_known(size) for size in sizes]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        actual = cgutils.unpack_tuple(builder, values[0])
        axes = [run if known is None else known for known, run in zip(shape, actual, strict=True)]
        block = Block.temporary(builder, axes)
        return block.fill(lambda row, column, width: splat(builder, 0.0, width)).value()

    return SmallType(shape)(sizes), lower


@intrinsic
def copy(typing: Any, source: Any) -> Any:
    return emits(source, (source,), lambda b, x: Block.temporary(b, x.shape).fill(x.load))


@intrinsic
def symmetric(typing: Any, matrix: Any) -> Any:
    """The lower triangle, mirrored. Unstable dynamics would amplify any asymmetry."""

    def emit(builder: Any, source: Block) -> Block:
        bounds.require_same(builder, [source.n_rows], [source.n_columns])
        out = Block.temporary(builder, source.shape)
        for row in each(builder, source.n_rows, most=8):
            for column in each(builder, plus(builder, row, 1)):
                entry = source.load(row, column)
                out.store(row, column, entry)
                out.store(column, row, entry)
        return out

    return emits(matrix, (matrix,), emit)


@intrinsic
def join(typing: Any, first: Any, second: Any) -> Any:
    """Two vectors end to end."""
    sizes = first.shape + second.shape

    def emit(builder: Any, head: Block, tail: Block) -> Block:
        out = Block.temporary(builder, [plus(builder, head.n_columns, tail.n_columns)])
        for part, offset in ((head, 0), (tail, head.n_columns)):
            for _, column, width in part.cells():
                out.store(0, plus(builder, offset, column), part.load(0, column, width))
        return out

    return emits(SmallType([None if None in sizes else sum(sizes)]), (first, second), emit)


@intrinsic
def add_outer(typing: Any, matrix: Any, left: Any, right: Any) -> Any:
    """Add `left rightᵀ` to the top left corner of `matrix`."""

    def emit(builder: Any, out: Block, x: Block, y: Block) -> None:
        bounds.require_within(builder, [x.n_columns, y.n_columns], [out.n_rows, out.n_columns])
        for row, column, width in out.reshaped(x.n_columns, y.n_columns).cells():
            terms = splat(builder, x.load(0, row), width), y.load(0, column, width)
            out.store(row, column, call(builder, "fmuladd", *terms, out.load(row, column, width)))

    return emits(types.void, (matrix, left, right), emit)


@intrinsic
def add_corner(typing: Any, matrix: Any, corner: Any) -> Any:
    """Add `corner` to the top left corner of `matrix`."""

    def emit(builder: Any, out: Block, source: Block) -> None:
        bounds.require_within(builder, source.shape, out.shape)
        for cell in source.cells():
            out.store(*cell[:2], builder.fadd(out.load(*cell), source.load(*cell)))

    return emits(types.void, (matrix, corner), emit)


@intrinsic
def inner(typing: Any, left: Any, right: Any) -> Any:
    """The sum of the entrywise product."""

    def emit(builder: Any, x: Block, y: Block) -> Any:
        bounds.require_same(builder, x.shape, y.shape)
        size = product(builder, x.shape)
        total = Block.temporary(builder, [1])
        return multiply(x.reshaped(size), y.reshaped(size, 1), total).load(0, 0)

    return emits(types.float64, (left, right), emit)


def _define(function: Any, typer: Callable[..., Any], lower: Any, *cases: tuple[Any, ...]) -> None:
    # Unlike `@overload`, this compiles no wrapper function for each combination of shapes.
    type_callable(function)(lambda context: typer)
    for case in cases:
        lower_builtin(function, *case)(lower)


def _arithmetic_type(left: Any, right: Any) -> Any:
    smalls = [kind for kind in (left, right) if isinstance(kind, SmallType)]
    if len(smalls) == 2:
        return left if len(left.shape) == len(right.shape) else None
    has_scalar = isinstance(left, types.Number) or isinstance(right, types.Number)
    return smalls[0] if smalls and has_scalar else None


def _define_arithmetic(function: Any, instruction: str, *, in_place: bool) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Block:
        shape = left.shape if isinstance(left, Block) else right.shape
        require_same_shape(builder, left, right)
        out = left if in_place else Block.temporary(builder, shape)
        apply = getattr(builder, instruction)
        return out.fill(lambda *at: apply(read(builder, left, *at), read(builder, right, *at)))

    cases = (SmallType, SmallType), (SmallType, types.Number), (types.Number, SmallType)
    _define(function, _arithmetic_type, _lowering(emit), *cases)


for _name in ("add", "sub", "mul"):
    _define_arithmetic(getattr(operator, _name), f"f{_name}", in_place=False)
    _define_arithmetic(getattr(operator, f"i{_name}"), f"f{_name}", in_place=True)


def _matmul_type(left: Any, right: Any) -> Any:
    if not (isinstance(left, SmallType) and isinstance(right, SmallType)):
        return None
    shape = left.shape[:-1] + right.shape[1:]
    return SmallType(shape) if shape else types.float64


def _emit_matmul(builder: Any, left: Block, right: Block) -> Any:
    bounds.require_within(builder, [left.n_columns], right.shape[:1])
    shape = left.shape[:-1] + right.shape[1:]
    out = Block.temporary(builder, shape or [1])
    columns = right.shape[1] if len(right.shape) == 2 else 1
    multiply(left, right.reshaped(left.n_columns, columns), out.reshaped(left.n_rows, columns))
    return out if shape else out.load(0, 0)


_define(operator.matmul, _matmul_type, _lowering(_emit_matmul), (SmallType, SmallType))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = SmallType

    def resolve_T(self, matrix: SmallType) -> SmallType:
        return SmallType(matrix.shape[::-1])


@lower_getattr(SmallType, "T")
def _transpose(context: Any, builder: Any, kind: SmallType, value: Any) -> Any:
    source = Block.of(builder, kind, value)
    out = Block.temporary(builder, source.shape[::-1])
    for row in each(builder, source.n_rows, most=8):
        for column in each(builder, source.n_columns):
            out.store(column, row, source.load(row, column))
    return out.value()


def _item_type(small: Any, key: Any) -> Any:
    if not isinstance(small, SmallType):
        return None
    depth = len(key) if isinstance(key, types.BaseTuple) else int(key != types.ellipsis)
    return SmallType(small.shape[depth:]) if small.shape[depth:] else types.float64


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Block, bool]:
    """The part that an index selects, and whether it is a scalar."""
    small, key = signature.args[:2]
    block = Block.of(builder, small, values[0])
    if isinstance(key, types.BaseTuple):
        positions = list(
            zip(signature.args[1], cgutils.unpack_tuple(builder, values[1]), strict=True)
        )
    else:
        positions = [] if key == types.ellipsis else [(key, values[1])]
    rows_left: Size = 1
    for axis, (kind, value) in enumerate(positions):
        position = context.cast(builder, value, kind, types.int64)
        if bounds.ARE_CHECKED:
            is_lane = small.shape[axis:] == (WIDTH,)
            end = product(builder, [block.shape[0], rows_left if is_lane else 1])
            bounds.require_index(builder, position, end)
            rows_left = builder.sub(index(end), position)
        block = block.part(position)
    return block, len(positions) == len(small.shape)


def _lower_getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    block, is_scalar = _locate(context, builder, signature, values)
    return block.load(0, 0) if is_scalar else block.value()


def _lower_setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    block, _ = _locate(context, builder, signature, values)
    source = _unwrap(context, builder, signature.args[2], values[2])
    require_same_shape(builder, block, source)
    block.fill(lambda *at: read(builder, source, *at))
    return context.get_dummy_value()


def _setitem_type(small: Any, key: Any, value: Any) -> Any:
    return types.void if isinstance(small, SmallType) else None


def _len_type(small: Any) -> Any:
    return types.int64 if isinstance(small, SmallType) else None


for _key in (types.Integer, types.BaseTuple, types.EllipsisType):
    lower_builtin(operator.getitem, SmallType, _key)(_lower_getitem)
    lower_builtin(operator.setitem, SmallType, _key, types.Any)(_lower_setitem)
_define(operator.getitem, _item_type, _lower_getitem)
_define(operator.setitem, _setitem_type, _lower_setitem)
_define(len, _len_type, _lowering(lambda builder, block: index(block.shape[0])), (SmallType,))
