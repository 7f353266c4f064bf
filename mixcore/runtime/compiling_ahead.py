"""Compiling on idle cores what a first fit is about to need. numba compiles on one thread.

Each helper is a fresh interpreter that runs this module, and leaves its work in the disk cache.
"""

import contextlib
import importlib
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from numba.core import event

from mixcore.kernels.compilation.disk_cache import ClaimedError, DiskCache
from mixcore.kernels.compilation.signatures import signature_of
from mixcore.kernels.compiler import routine
from mixcore.runtime.cores import start_module


class _OnFirstMiss(event.Listener):  # type: ignore[misc]
    def __init__(self, command: list[str], count: int) -> None:
        self._command, self._count = command, count
        self.helpers: list[subprocess.Popen[bytes]] = []

    def on_start(self, _: object) -> None:
        count, self._count = self._count, 0
        # A helper only saves time, so one that cannot start or that fails is not missed.
        with contextlib.suppress(OSError):
            for _ in range(count):
                self.helpers.append(start_module(self._command, subprocess.DEVNULL, quiet=True))

    def on_end(self, _: object) -> None:
        pass


@contextlib.contextmanager
def compiling_ahead(functions: Sequence[Callable[..., Any]], helpers: int) -> Iterator[None]:
    """At the first cache miss in this context, start processes to compile `functions` in order."""
    names = [f"{function.__module__}:{function.__name__}" for function in functions]
    listener = _OnFirstMiss([__name__, *names], min(helpers, len(names)))
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        for helper in listener.helpers:
            helper.kill()
            helper.wait()


def _compile(names: list[str]) -> None:
    DiskCache.waits = False
    for module, name in (each.split(":") for each in names):
        function = getattr(importlib.import_module(module), name)
        with contextlib.suppress(ClaimedError):
            if hasattr(function, "py_func"):
                function.compile(signature_of(function.py_func).args)
            else:
                routine(function)


if __name__ == "__main__":
    _compile(sys.argv[1:])
