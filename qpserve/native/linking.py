"""Compiles a kernel to LLVM's language only.

Each entry has its own copy of the kernels that it calls. numba would also make machine code of
each kernel by itself, with all that it calls in turn, and that code would never run.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler

# The names of the variables through which compiled code reaches Python objects, as `print` does.
_ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"


class _LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Leaves this to the entry, or a kernel would be optimised again in each of its callers."""

    def _finalize_final_module(self) -> None:
        """Loads only the pointers to environments, since numba goes on to set them."""
        self._finalize_dynamic_globals()
        self._verify_declare_only_symbols()
        variables = self._codegen._create_empty_module(self.name)
        for each in self._final_module.global_variables:
            if each.name.startswith(_ENVIRONMENT_PREFIX):
                variable = ir.GlobalVariable(variables, ir.IntType(8).as_pointer(), each.name)
                variable.linkage, variable.initializer = "common", variable.value_type(None)
        self._codegen._add_module(binding.parse_assembly(str(variables)))
        self._codegen._engine.finalize_object()
        self._finalized = True


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(generator, function.__qualname__)
        return super().compile_extra(function)
