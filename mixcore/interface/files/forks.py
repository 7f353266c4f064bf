"""Calling polars from a process that was forked, as those of `multiprocessing.Pool` are.

A fork copies polars' pool of threads but not the threads, so the child's first use of it waits for
ever. There, each function that uses polars runs in a fresh interpreter, which is sent its
arguments as a packet. Nothing is pickled.
"""

import contextlib
import datetime as dt
import functools
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from mixcore.data import Table
from mixcore.interpreters import python_command, python_environment
from mixcore.runtime.packets import decode, encode
from mixcore.spec.errors import InputError, TooLargeError
from mixcore.spec.tables import ReadOptions

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_FORKED_WITHOUT_EXEC = 0x40
"""Linux's flag PF_FORKNOEXEC, in the ninth field of /proc/self/stat."""


def _was_forked() -> bool:
    with contextlib.suppress(OSError):
        after_name = Path("/proc/self/stat").read_bytes().rpartition(b")")[2]
        return bool(int(after_name.split()[6]) & _FORKED_WITHOUT_EXEC)
    return False


def _note_fork() -> None:
    global _polars_inherited
    _polars_inherited = "polars" in sys.modules


# A parent may have used polars and forked before it loaded this module.
_polars_inherited = "polars" in sys.modules and _was_forked()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def fork_safe(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Make a module's function run in a fresh interpreter wherever polars might hang."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        if not _polars_inherited:
            return function(*args, **kwargs)
        done = subprocess.run(
            python_command("-m", __name__, function.__module__, function.__name__),
            input=encode({"call": _packed([args, kwargs])}),
            capture_output=True,
            env=python_environment(),
        )
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ChildProcessError(
                f"the process that handles files after a fork failed: {cause or done.returncode}"
            )
        reply = decode(done.stdout)
        if "error" in reply:
            raise (TooLargeError if reply["too_large"] else InputError)(*reply["error"])
        return _unpacked(reply["answer"])

    return call


def _packed(value: Any) -> Any:
    """A value in the terms of a packet. What JSON lacks becomes a dict of its kind and content."""
    if value is None or isinstance(value, str | int | float | np.ndarray):
        return value
    if isinstance(value, list | tuple):
        return [_packed(item) for item in value]
    for kind, (own_type, pack, _) in _kinds().items():
        if isinstance(value, own_type):
            return {"kind": kind, "content": _packed(pack(value))}
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return _kinds()[value["kind"]][2](_unpacked(value["content"]))
    return [_unpacked(item) for item in value] if isinstance(value, list) else value


@functools.cache
def _kinds() -> dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]]:
    """For each kind of value: its type, how it is taken apart, and how it is put together."""
    import polars as pl

    def series_parts(series: pl.Series) -> list[Any]:
        return [series.to_list(), str(series.dtype)]

    def series_of(parts: list[Any]) -> pl.Series:
        # A type with parameters, such as a time zone, is inferred from the cells.
        return pl.Series(parts[0], dtype=getattr(pl, parts[1], None))

    return {
        "bytes": (bytes, lambda value: np.frombuffer(value, np.uint8), np.ndarray.tobytes),
        "dict": (Mapping, lambda value: list(value.items()), dict),
        "table": (Table, Table.to_packet, Table.from_packet),
        "options": (ReadOptions, ReadOptions.model_dump, ReadOptions.model_validate),
        "series": (pl.Series, series_parts, series_of),
        "decimal": (Decimal, str, Decimal),
        "datetime": (dt.datetime, str, dt.datetime.fromisoformat),
        "date": (dt.date, str, dt.date.fromisoformat),
        "time": (dt.time, str, dt.time.fromisoformat),
        "duration": (
            dt.timedelta,
            lambda value: [value.days, value.seconds, value.microseconds],
            lambda parts: dt.timedelta(*parts),
        ),
    }


def _answer(module: str, name: str) -> None:
    # Whatever a library prints must not land in the reply.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    args, kwargs = _unpacked(decode(sys.stdin.buffer.read())["call"])
    try:
        reply = {"answer": _packed(getattr(importlib.import_module(module), name)(*args, **kwargs))}
    except InputError as error:
        too_large = isinstance(error, TooLargeError)
        reply = {"error": [error.field, error.message], "too_large": too_large}
    with replies:
        replies.write(encode(reply))


if __name__ == "__main__":
    _answer(*sys.argv[1:])
