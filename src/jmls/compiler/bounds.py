"""The debugging mode. With JMLS_CHECK_BOUNDS=1, kernels check every index and every shape.

A failed check is an IndexError that names the step. Without the variable, no code is emitted.
"""

import os
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

ARE_CHECKED = os.environ.get("JMLS_CHECK_BOUNDS", "") not in ("", "0")


def require_index(builder: ir.IRBuilder, position: Any, end: Any) -> None:
    _require(builder, position, "<", end, "an index is out of bounds")


def require_same(builder: ir.IRBuilder, left: Sequence[Any], right: Sequence[Any]) -> None:
    """Emit a check that the last axes of two shapes agree."""
    for one, other in zip(reversed(left), reversed(right), strict=False):
        _require(builder, one, "==", other, "shapes do not match")


def require_within(builder: ir.IRBuilder, part: Sequence[Any], whole: Sequence[Any]) -> None:
    for one, other in zip(part, whole, strict=True):
        _require(builder, one, "<=", other, "shapes do not match")


def _require(builder: ir.IRBuilder, left: Any, relation: str, right: Any, fault: str) -> None:
    """Emit a check of `left relation right`. It is unsigned, so a negative index is too large."""
    if not ARE_CHECKED or (left is right and relation != "<"):
        return
    sides = (ir.IntType(64)(side) if isinstance(side, int) else side for side in (left, right))
    with cgutils.if_unlikely(builder, builder.not_(builder.icmp_unsigned(relation, *sides))):
        message = f"{fault} in {builder.module.name.partition('$')[0]}"
        cpu_target.target_context.call_conv.return_user_exc(builder, IndexError, (message,))
