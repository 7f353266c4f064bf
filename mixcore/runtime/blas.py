"""Keeps linear algebra on one thread."""

import contextlib
import os
import threading
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[int] = []
"""The thread of each `one_thread` that is open."""
_shared_limit = contextlib.ExitStack()
"""Gives the caller's settings back to the libraries whose limit is the whole process's."""


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Run linear algebra on one thread, until the last of any overlapping uses ends.

    BLAS rounds differently with more threads, and one seed must give one answer.
    """
    with _lock:
        shared, own = _libraries()
        if not _holders:
            _shared_limit.enter_context(_limited(shared))
        _holders.append(threading.get_ident())
    try:
        with _limited(own):
            yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            if not _holders:
                _shared_limit.close()


@contextlib.contextmanager
def _limited(libraries: Iterable[Any]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for library in libraries:
            stack.callback(_set_threads, library, library.num_threads)
            _set_threads(library, 1)
        yield


def _set_threads(library: Any, count: int) -> None:
    # Newer threadpoolctl ignores all but the first thread to set OpenBLAS's limit. Here the
    # last fit to end must restore it, whichever thread that is on.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """The libraries whose limit is the whole process's, and those with one for each thread."""
    libraries = [each for each in ThreadpoolController().lib_controllers if each.num_threads]
    shared = list(filter(_is_shared, libraries))
    return shared, [each for each in libraries if each not in shared]


def _is_shared(library: Any) -> bool:
    """Whether another thread's limit applies to this one, which depends on how it was built."""
    before = library.num_threads
    other = threading.Thread(target=_set_threads, args=[library, 2 if before == 1 else 1])
    other.start()
    other.join()
    shared = library.num_threads != before
    _set_threads(library, before)
    return shared


def _forget_other_threads() -> None:
    """A forked child has only the thread that forked, so no other will end its use."""
    global _lock
    _lock = threading.Lock()
    _holders[:] = [holder for holder in _holders if holder == threading.get_ident()]
    if not _holders:
        _shared_limit.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
