"""Memory for the result of an operation whose size is known only at run time.

A small result is on the stack. A large one is on the heap until its function returns, so a kernel
needs little stack at any size: a thread may have no more than 2 MB, whoever started it.
"""

from llvmlite import binding, ir
from numba.core import cgutils

from jmls.compiler import bounds

# This is an odd number of cache lines, so successive results do not evict each other.
_MOST_ON_STACK = 200
# A heap block's header holds the previous block's address. Two numbers keep malloc's alignment.
_HEADER = 2
_LAST_BLOCK = "jmls.last_block"
_DOUBLE, _SIZE = ir.DoubleType(), ir.IntType(64)
_BLOCK = _DOUBLE.as_pointer()


def allocate(builder: ir.IRBuilder, size: ir.Value) -> ir.Value:
    """Emit code that gives the address of `size` numbers."""
    if bounds.ARE_CHECKED:  # numba's own pipeline compiles those steps, and would free nothing
        return builder.alloca(_DOUBLE, size)
    last_block = _last_block(builder.function)
    with builder.goto_entry_block():
        on_stack = builder.alloca(_DOUBLE, _MOST_ON_STACK)
        if last_block is None:
            last_block = builder.alloca(_BLOCK, name=_LAST_BLOCK)
            builder.store(_BLOCK(None), last_block)
    if_small = builder.block
    with builder.if_then(builder.icmp_signed(">", size, _SIZE(_MOST_ON_STACK)), likely=False):
        on_heap, if_large = (
            builder.call(_add_block(builder.module), [last_block, size]),
            builder.block,
        )
    address = builder.phi(_BLOCK)
    address.add_incoming(on_stack, if_small)
    address.add_incoming(on_heap, if_large)
    return address


def free_on_return(function: ir.Function) -> None:
    """Make a finished function free its heap blocks wherever it returns."""
    last_block = _last_block(function)
    if last_block is None:
        return
    for ending in [block for block in function.blocks if isinstance(block.terminator, ir.Ret)]:
        builder, status = ir.IRBuilder(ending), ending.terminator.return_value
        builder.remove(ending.terminator)
        block = builder.load(last_block)
        with builder.if_then(cgutils.is_not_null(builder, block), likely=False):
            builder.call(_free_blocks(function.module), [block])
        builder.ret(status)


def _last_block(function: ir.Function) -> ir.Value | None:
    """Return the function's variable for its newest heap block, if it has one."""
    variables = function.entry_basic_block.instructions
    return next((variable for variable in variables if variable.name == _LAST_BLOCK), None)


def _add_block(module: ir.Module) -> ir.Function:
    """Return the function `(last_block, size)`, which gives the numbers of a new heap block."""
    function = _declared(module, "jmls.add_block", _BLOCK, _BLOCK.as_pointer(), _SIZE)
    if function.is_declaration:
        builder, (last_block, size) = _begin_definition(function), function.args
        function.return_value.add_attribute("noalias")
        n_bytes = builder.mul(builder.add(size, _SIZE(_HEADER)), _SIZE(8))
        block = builder.call(_declared(module, "malloc", _BLOCK, _SIZE), [n_bytes])
        with builder.if_then(cgutils.is_null(builder, block), likely=False):
            _abort(builder, b"jmls: a kernel ran out of memory\0")
        builder.store(builder.load(last_block), builder.bitcast(block, last_block.type))
        builder.store(block, last_block)
        builder.ret(builder.gep(block, [_SIZE(_HEADER)]))
    return function


def _free_blocks(module: ir.Module) -> ir.Function:
    """Return the function `(block)`, which frees that heap block and all before it."""
    function = _declared(module, "jmls.free_blocks", ir.VoidType(), _BLOCK)
    if function.is_declaration:
        builder = _begin_definition(function)
        remaining = cgutils.alloca_once_value(builder, function.args[0])
        loop, end = function.append_basic_block("loop"), function.append_basic_block("end")
        builder.branch(loop)
        builder.position_at_end(loop)
        block = builder.load(remaining)
        before = builder.load(builder.bitcast(block, remaining.type))
        builder.call(_declared(module, "free", ir.VoidType(), _BLOCK), [block])
        builder.store(before, remaining)
        builder.cbranch(cgutils.is_null(builder, before), end, loop)
        builder.position_at_end(end)
        builder.ret_void()
    return function


def _abort(builder: ir.IRBuilder, message: bytes) -> None:
    text = cgutils.global_constant(builder, "jmls.abort_message", cgutils.make_bytearray(message))
    fatal_error = _declared(builder.module, "Py_FatalError", ir.VoidType(), cgutils.voidptr_t)
    builder.call(fatal_error, [builder.bitcast(text, cgutils.voidptr_t)])


def _declared(module: ir.Module, name: str, result: ir.Type, *arguments: ir.Type) -> ir.Function:
    return cgutils.get_or_insert_function(module, ir.FunctionType(result, arguments), name)


def _begin_definition(function: ir.Function) -> ir.IRBuilder:
    function.linkage = "linkonce_odr"  # each step's module has a copy
    function.attributes.add("noinline")
    function.attributes.add("cold")
    if binding.get_process_triple().startswith("x86_64"):
        # Callers then keep their values in registers, which saves a tenth of a small pass.
        function.calling_convention = "preserve_allcc"
    return ir.IRBuilder(function.append_basic_block())
