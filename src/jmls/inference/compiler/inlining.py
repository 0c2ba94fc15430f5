"""Compiling a step only as far as the kernel that inlines it needs.

numba would optimise each step together with all that it calls, and make machine code of it. The
kernel is optimised whole, so that work would be lost.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    """LLVM code for other libraries to link, with no machine code of its own."""

    @property
    def codegen(self) -> Any:
        """numba asks for it only to write the function's environment into its machine code."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class StepCompiler(Compiler):
    """numba's usual passes, into a library that is only linked."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
