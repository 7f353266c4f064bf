"""Compiling with numba, into a disk cache that is keyed on the source.

numba's own cache does not notice an edit in a callee's file. Here each module's cache directory
is named after a digest of its source and of every compiled module that it imports.
"""

import gc
import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature

from mixcore.kernels.compilation.disk_cache import DiskCache
from mixcore.kernels.compilation.linking import HelperCompiler, KernelCompiler
from mixcore.kernels.compilation.signatures import signature_of

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE = Path(__file__).parents[1]

_OPTIONS = {"error_model": "numpy", "_nrt": False}
# No "nnan" or "ninf": log densities need minus infinity.
_VECTOR_FLAGS = {"reassoc", "contract", "nsz", "arcp"}
_IMPORT = re.compile(r"^from mixcore\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(path: Path) -> str:
    source = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for module, names in _IMPORT.findall(source):
        stem = PACKAGE.joinpath(*module.split("."))
        for imported in [stem, *(stem / name for name in re.findall(r"\w+", names))]:
            file = imported.with_suffix(".py")
            # Constants are frozen into compiled code, so their files count as well.
            constants = re.search(r"\b[A-Z][A-Z_]+\b", names)
            if file.is_file() and (constants or _holds_compiled_code(file)):
                digest.update(source_digest(file).encode())
    return digest.hexdigest()[:16]


@cache
def _holds_compiled_code(file: Path) -> bool:
    return file.is_relative_to(PACKAGE / "kernels") or "mixcore.kernels" in file.read_text(
        encoding="utf-8"
    )


def _cached_on_disk(compiled: Any, function: Callable[..., Any]) -> Any:
    cache = DiskCache(function, source_digest(Path(function.__code__.co_filename)))
    compile_or_load = compiled.compile

    def compile_and_release(*signature: Any) -> Any:
        # The compiler makes millions of small objects, and sweeping them costs a tenth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_or_load(*signature)
        finally:
            cache.release()
            if collecting:
                gc.enable()

    compiled._cache, compiled.compile = cache, compile_and_release
    return compiled


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    @property
    def _numba_type_(self) -> Any:
        return self.inner._numba_type_


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It cannot allocate, so it counts no references."""
    compiler = numba.njit(
        nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **_OPTIONS
    )
    dispatcher, inner = compiler(function), helper(function)
    # Compiled callers get it as a helper, and so do not wait for an entry from Python as well.
    dispatcher.__class__ = _Kernel
    dispatcher.inner = inner
    return cast(Function, _cached_on_disk(dispatcher, function))


def helper(function: Function) -> Function:
    """Compile a function that only other compiled code calls. It is cached with its callers."""
    compiler = numba.njit(
        fastmath=False,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        pipeline_class=HelperCompiler,
        **_OPTIONS,
    )
    dispatcher = compiler(function)
    # Left alone, numba compiles a helper again for every constant that is passed to it.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a helper into its caller, under the caller's flags, so that loops vectorise."""
    return cast(Function, numba.njit(inline="always")(function))


@cache
def addressable(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a vectorised function to be called by its `address`.

    Only these may reorder arithmetic. Each exists once in a process, so its rounding cannot
    depend on who calls it.
    """
    options = _OPTIONS | {"fastmath": _VECTOR_FLAGS}
    compiled = CFunc(function, normalize_signature(signature), locals={}, options=options)
    _cached_on_disk(compiled, function).compile()
    return compiled


@cache
def routine(function: Callable[..., Any]) -> Any:
    """Compile a large function to be called by its `address`, with the types of its annotations.

    Its callers then compile without it, and a fit that cannot reach it never compiles it.
    """
    signature = normalize_signature(signature_of(function))
    compiled = CFunc(function, signature, {}, dict(_OPTIONS), KernelCompiler)
    _cached_on_disk(compiled, function).compile()
    return compiled
