"""Starts a Celery worker whose one task is to look for work."""

import ctypes
import functools
import logging
import multiprocessing
import signal
from typing import Any

from celery import signals

from mixcore.jobs.broker import WAKE_TASK, Waker, create_celery
from mixcore.jobs.database import open_database
from mixcore.jobs.logs import configure_logs
from mixcore.jobs.schema import await_database, require_migrated
from mixcore.jobs.settings import Settings

from .runner import Runner
from .sweeper import Sweeper

log = logging.getLogger("mixcore.worker")


def run(settings: Settings, concurrency: int) -> int:
    configure_logs(settings)
    app = create_celery(settings)
    database = open_database(settings)
    await_database(database)
    require_migrated(database)
    database.dispose()

    # In shared memory, so that the pool's processes see their parent's SIGTERM.
    stopping = multiprocessing.RawValue(ctypes.c_bool, False)

    def stop(*_: Any, **__: Any) -> None:
        stopping.value = True

    @functools.cache
    def runner() -> Runner:
        """Made in each pool process, since connections and threads do not survive a fork."""
        return Runner(settings, Waker(create_celery(settings)), lambda: stopping.value)

    def wake() -> None:
        # A service manager may signal the whole process group, not only the parent.
        usual = signal.signal(signal.SIGTERM, stop)
        try:
            runner().drain()
        finally:
            signal.signal(signal.SIGTERM, usual)

    sweeper = Sweeper(settings, Waker(app), concurrency)

    def ready(**_: Any) -> None:
        sweeper.start()
        log.info("worker ready", extra={"processes": concurrency})

    app.task(name=WAKE_TASK, shared=False, lazy=False)(wake)
    # Any receiver of this signal keeps Celery's hands off the logging.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_ready.connect(ready, weak=False)
    signals.worker_shutting_down.connect(stop, weak=False)
    worker = app.Worker(
        concurrency=concurrency,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    try:
        worker.start()
    finally:
        if sweeper.is_alive():
            sweeper.leave()
    return worker.exitcode or 0
