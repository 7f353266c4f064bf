"""The task of a pool process, which may have been forked or started as a fresh interpreter.

A fresh one has only what importing this module gives it, and the environment.
"""

import functools
import signal
from typing import Any

from celery import shared_task, signals

from mixcore.jobs.leases import this_worker
from mixcore.jobs.logs import configure_logs
from mixcore.jobs.servers.broker import QUEUE, WAKE_TASK, Waker, create_celery
from mixcore.jobs.settings import load_settings

from .runner import Runner

STOP_SIGNAL = signal.SIGUSR2
"""From the worker's main process: store a checkpoint, and take no more work."""

_stopping = False


def peers_queue() -> str:
    """The queue of this engine and platform, whose wake-ups reach only workers like this."""
    return ".".join([QUEUE, *this_worker().values()])


def _stop(*_: Any) -> None:
    global _stopping
    _stopping = True


def _set_up(**_: Any) -> None:
    signal.signal(STOP_SIGNAL, _stop)
    configure_logs(load_settings())


@functools.cache
def _runner() -> Runner:
    """This pool process's own runner, since connections and threads do not survive a fork."""
    settings = load_settings()
    return Runner(settings, Waker(create_celery(settings), peers_queue()), lambda: _stopping)


def wake() -> None:
    # A service manager may signal the whole process group, not only the parent.
    usual = signal.signal(signal.SIGTERM, _stop)
    try:
        _runner().drain()
    finally:
        signal.signal(signal.SIGTERM, usual)


shared_task(name=WAKE_TASK)(wake)
signals.worker_process_init.connect(_set_up)
# Celery leaves logging as it is if this signal has any receiver.
signals.setup_logging.connect(lambda **_: None, weak=False)
