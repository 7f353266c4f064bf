"""Compiling with numba, into a disk cache that is keyed on the source.

numba's own cache does not notice an edit in a callee's file. Here each module's cache directory
is named after a digest of its source and of every compiled module that it imports.
"""

import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE = Path(__file__).parents[1]

# No "nnan" or "ninf": log densities need minus infinity.
_VECTOR_FLAGS = {"reassoc", "contract", "nsz", "arcp"}
_IMPORT = re.compile(r"^from mixcore\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_config_lock = threading.RLock()


@cache
def cache_root() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("MIXCORE_CACHE_DIR") or Path(base, "mixcore"))
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="mixcore-kernels-"))
    return root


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


def _holds_compiled_code(file: Path) -> bool:
    return file.parent.name == "kernels" or "mixcore.kernels" in file.read_text(encoding="utf-8")


@contextmanager
def _cache_for(function: Callable[..., Any]) -> Iterator[None]:
    directory = cache_root() / source_digest(Path(function.__code__.co_filename))
    with _config_lock:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
        try:
            yield
        finally:
            numba.config.CACHE_DIR = previous


def _compile(function: Function, **options: Any) -> Function:
    with _cache_for(function):
        compiler = numba.njit(
            cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )
        return cast(Function, compiler(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It cannot allocate, so it counts no references."""
    return _compile(function, _nrt=False)


def helper(function: Function) -> Function:
    """Compile a function that only other compiled code calls. It is cached with its callers."""
    compiler = numba.njit(
        error_model="numpy",
        fastmath=False,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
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
    with _cache_for(function):
        compiler = numba.cfunc(
            signature, cache=True, error_model="numpy", fastmath=_VECTOR_FLAGS, _nrt=False
        )
        return compiler(function)
