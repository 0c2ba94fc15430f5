"""The lowering of numba's typed code to LLVM, in fewer instructions than numba would emit.

Kernels hand large tuples of arrays from step to step. numba takes such a tuple apart at each call
and copies it through the stack at each use, and LLVM then spends most of its time undoing that.
"""

from collections import Counter
from functools import partial, reduce
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import analysis, cgutils, ir
from numba.core.callwrapper import PyCallWrapper
from numba.core.datamodel import default_manager, models
from numba.core.lowering import Lower
from numba.core.pythonapi import NativeValue

from jmls.compiler.codegen import keep_rolled
from jmls.compiler.temporaries import free_on_return

_PACKAGE = __name__.partition(".")[0]


class _PassedWhole:
    """A data model that passes a tuple as a single argument of a call."""

    def get_argument_type(self: Any) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _pass_own_tuples_whole(kind: type, usual: type) -> None:
    """Make numba pass this package's named tuples as single arguments.

    Other users of numba in this process keep the usual model.
    """
    whole = type(f"Whole{usual.__name__}", (_PassedWhole, usual), {})

    def model(manager: Any, named_tuple: Any) -> Any:
        is_own = named_tuple.instance_class.__module__.partition(".")[0] == _PACKAGE
        return (whole if is_own else usual)(manager, named_tuple)

    default_manager.register(kind, model)


_pass_own_tuples_whole(types.NamedTuple, models.TupleModel)
_pass_own_tuples_whole(types.NamedUniTuple, models.UniTupleModel)


class LeanLower(Lower):
    """A lowering that keeps a variable off the stack if its one assignment precedes each use."""

    def _find_singly_assigned_variable(self) -> None:
        blocks = self.func_ir.blocks
        dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
        assigned = [
            (statement.target.name, label)
            for label, block in blocks.items()
            for statement in block.find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in assigned)
        homes = {name: label for name, label in assigned if counts[name] == 1}
        for label, names in analysis.compute_use_defs(blocks).usemap.items():
            for name in names & homes.keys():
                # Blocks are lowered in the order of their labels.
                if homes[name] >= label or homes[name] not in dominators.get(label, ()):
                    del homes[name]
        self._singly_assigned_vars = homes.keys() - analysis.must_use_alloca(blocks)
        self._blk_local_varmap: dict[str, Any] = {}

    def lower_block(self, block: Any) -> None:
        """Lower a block, and keep LLVM from unrolling a loop whose length is not known.

        Loops run over a few modes or particles. One of known length may still be unrolled.
        """
        super().lower_block(block)
        label = next(label for label, each in self.blocks.items() if each is block)
        if any(target <= label for target in block.terminator.get_targets()):
            keep_rolled(self.builder.block.terminator, "llvm.loop.unroll.runtime.disable")

    def lower_normal_function(self, fndesc: Any) -> None:
        super().lower_normal_function(fndesc)
        free_on_return(self.function)

    def delvar(self, name: str) -> None:
        """Do nothing, since kernels count no references."""

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        context, described = self.context, self.fndesc
        module = context.create_module("wrapper")
        kind = context.call_conv.get_function_type(described.restype, described.argtypes)
        kernel = llvm.Function(module, kind, described.llvm_func_name)
        _Wrapper(
            context, module, kernel, described, self.env, self.call_helper, release_gil
        ).build()
        self.library.add_ir_module(module)


class _Wrapper(PyCallWrapper):
    """The wrapper through which Python calls a kernel.

    It checks each argument with one branch, where numba's takes three for each array.
    """

    def build_wrapper(self, api: Any, *rest: Any) -> None:
        api.to_native_value = partial(_unbox, api, api.to_native_value)
        super().build_wrapper(api, *rest)


def _unbox(api: Any, usual: Any, kind: Any, boxed: Any) -> NativeValue:
    builder, context, faults = api.builder, api.context, [cgutils.false_bit]

    def unboxed(kind: Any, boxed: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            members: Any = kind
            parts = [unboxed(part, api.tuple_getitem(boxed, i)) for i, part in enumerate(members)]
            return context.make_tuple(builder, kind, parts)
        if isinstance(kind, types.Array):
            slot = cgutils.alloca_once(builder, context.get_value_type(kind))
            faults.append(
                cgutils.is_not_null(
                    builder, api.numba_array_adaptor(boxed, builder.bitcast(slot, api.voidptr))
                )
            )
            array = builder.load(slot)
            size = builder.extract_value(
                array, context.data_model_manager[kind].get_field_position("itemsize")
            )
            expected = context.get_abi_sizeof(context.get_data_type(kind.dtype))
            faults.append(builder.icmp_unsigned("!=", size, size.type(expected)))
            return array
        native = usual(kind, boxed)
        faults.append(native.is_error)
        return native.value

    value = unboxed(kind, boxed)
    with builder.if_then(failed := reduce(builder.or_, faults), likely=False):
        api.err_set_string("PyExc_TypeError", "a kernel got an argument of another type")
    return NativeValue(value, is_error=failed)
