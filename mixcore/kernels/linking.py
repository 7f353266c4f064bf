"""Compiling a helper only as far as its callers need.

Left alone, numba optimises every function together with all that it calls, and makes machine code
of it. A helper is never called except from a kernel that has its own copy, so that work would be
done again, and thrown away, at each level of a deep call.
"""

from typing import Any

from numba.core import codegen, compiler


class _Unloaded:
    """Stands in for the code generator where numba would load a function."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _ForLinking(codegen.JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        return _Unloaded() if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
