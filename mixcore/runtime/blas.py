"""Keeps linear algebra on one thread."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def one_thread() -> Any:
    """Return a context in which linear algebra runs on one thread.

    BLAS rounds differently with more threads, and one seed must give one answer.
    """
    return _thread_pools().limit(limits=1)
