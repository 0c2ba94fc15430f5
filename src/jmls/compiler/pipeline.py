"""The compiler pipeline of a kernel, which runs only the numba and LLVM passes it needs, once.

numba would optimise each step together with all that it calls, and make machine code of it. The
kernel is optimised whole, so that work would be wasted.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass

from jmls.compiler.lowering import LeanLower
from jmls.support.interrupts import raise_if_interrupted


@register_pass(mutates_CFG=False, analysis_only=False)
class _LeanLowering(typed_passes.BaseNativeLowering):
    _name: Any = "jmls_lowering"
    lowering_class = LeanLower


# Kernels have no closures, context managers, literals or array expressions.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    _LeanLowering,
    typed_passes.NoPythonBackend,
)


class _KernelLibrary(JITCodeLibrary):
    """LLVM code that is optimised once, with all its steps linked in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        raise_if_interrupted()
        for function in self._final_module.functions:
            # Only the wrapper is called from outside, so a function is dropped once it is inlined.
            if not function.is_declaration and not function.name.startswith("_ZN7cpython"):
                function.linkage = binding.Linkage.internal
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)
        raise_if_interrupted()


class _StepLibrary(_KernelLibrary):
    """LLVM code for other libraries to link, with no machine code of its own."""

    @property
    def codegen(self) -> Any:
        """A stub, which numba uses only to write the function's environment into machine code."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(CompilerBase):
    library_class = _KernelLibrary

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        raise_if_interrupted()
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


class StepCompiler(KernelCompiler):
    library_class = _StepLibrary
