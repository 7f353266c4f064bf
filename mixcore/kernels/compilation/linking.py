"""Optimising each piece of code once.

Left alone, numba optimises every function together with all that it calls, and makes machine code
of it. A helper is never called except from a kernel that has its own copy, so that work would be
done again, and thrown away, at each level of a deep call. A kernel it optimises three times over,
for the sake of reference counts, which ours do not keep.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler


class _Unloaded:
    """Stands in for the code generator where numba would load a function."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _OptimisedOnce(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # LLVM drops the many unused arguments of a function only if nothing outside can call it.
        # "Internal" would not do: the loader hands those to later code with a copy of its own.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.private
        options = binding.create_pipeline_tuning_options(speed_level=2)
        # The loops that gain from these are in the families' functions, which numba optimises.
        options.loop_unrolling = options.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _ForLinking(_OptimisedOnce):
    @property
    def codegen(self) -> Any:
        return _Unloaded() if self._finalized else self._codegen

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


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OptimisedOnce(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
