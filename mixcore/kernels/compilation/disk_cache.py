"""Where compiled functions are kept between processes. No folder has to be writable.

numba refuses even to read a cache that it cannot write to, and that is what an image's cache
becomes under a read-only root or another user id.
"""

import contextlib
import os
import stat
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

# Seconds to wait for a lock: longer than any compilation, but finite in case its holder is stopped.
_PATIENCE = 90.0


@cache
def cache_root() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("MIXCORE_CACHE_DIR") or Path(base, "mixcore"))


def _roots(*, create: bool) -> Iterator[Path]:
    """The configured folder, then a temporary one for what could not be written there."""
    yield cache_root()
    if not hasattr(os, "geteuid"):
        return  # Windows has no user id by which to tell that a folder is private.
    try:
        spare = Path(tempfile.gettempdir(), f"mixcore-kernels-{os.geteuid()}")
        if create:
            spare.mkdir(mode=0o700, exist_ok=True)
        found = spare.lstat()
    except OSError:
        return
    # What is cached gets run, so nobody else may have been able to put it there.
    if found.st_uid == os.geteuid() and stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077:
        yield spare


@cache
def _numba_cache_in(folder: Path) -> Any:
    class Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
        @classmethod
        def from_function(cls, function: Callable[..., Any], file: str) -> "Locator":
            return cls(function, file)

        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return folder.name

    class Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Storage

    return Cache


@cache
def _warn_once() -> None:
    warnings.warn(
        f"Neither {cache_root()} nor a temporary folder can be written to, so every process "
        "compiles its kernels again. Set MIXCORE_CACHE_DIR to a folder that can.",
        stacklevel=1,
    )


class ClaimedError(Exception):
    """Another process is compiling the function, and this one has better to do than wait."""


@contextlib.contextmanager
def _locked(path: Path, wait: bool) -> Iterator[None]:
    """Hold a file lock if possible. It only saves work, so the caller may go on without it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            path.parent.mkdir(parents=True, exist_ok=True)
            file, deadline = stack.enter_context(path.open("w")), time.monotonic() + _PATIENCE
            while time.monotonic() < deadline:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                if not wait:
                    raise ClaimedError
                time.sleep(0.02)
        yield


class DiskCache(caching.NullCache):  # type: ignore[misc]
    """One function's cache, in folders named after the digest of its source."""

    waits = True

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        self._function = function
        self._digest = digest
        self._claim = contextlib.ExitStack()

    def _under(self, root: Path) -> Any:
        # The name holds no path, so copies of the package share one cache.
        name = f"{self._function.__module__}-numba-{numba.__version__}"
        return _numba_cache_in(root / self._digest / name)(self._function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """On a miss, wait for any process that is compiling the function, or else claim it."""
        if compiled := self._load(signature, context):
            return compiled
        name = f"{self._function.__module__}.{self._function.__name__}.lock"
        self._claim.enter_context(_locked(cache_root() / self._digest / name, self.waits))
        return self._load(signature, context)

    def release(self) -> None:
        self._claim.close()

    def _load(self, signature: Any, context: Any) -> Any:
        for root in _roots(create=False):
            with contextlib.suppress(OSError):
                # `load_overload` would first import all that numba needs to compile.
                if compiled := self._under(root)._load_overload(signature, context):
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for root in _roots(create=True):
            with contextlib.suppress(OSError):
                self._under(root).save_overload(signature, compiled)
                return
        _warn_once()
