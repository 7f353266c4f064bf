"""The thread, in each worker's main process, that repairs what faults leave behind."""

import logging
import threading
import time
from uuid import uuid4

from mixcore.jobs import presence, sweeps
from mixcore.jobs.servers.broker import Waker
from mixcore.jobs.servers.database import is_outage, open_database, reason
from mixcore.jobs.settings import Settings

log = logging.getLogger("mixcore.sweeper")


class Sweeper(threading.Thread):
    def __init__(self, settings: Settings, waker: Waker, processes: int) -> None:
        super().__init__(name="sweeper", daemon=True)
        self._settings = settings
        self._waker = waker
        self._processes = processes
        self._id = uuid4()
        self._database = open_database(settings, connections=1, for_worker=True)
        self._finished = threading.Event()
        self._settled_at = 0.0
        """When leases may expire again: one lease after a failover, which stops renewals."""

    def run(self) -> None:
        while not self._finished.is_set():
            try:
                self._look_round()
            except Exception as error:
                if is_outage(error):
                    self._settled_at = time.monotonic() + self._settings.lease_seconds
                    log.warning("Postgres is unavailable", extra={"cause": reason(error)})
                else:
                    log.exception("could not sweep")
            self._finished.wait(self._settings.beat_seconds)

    def _look_round(self) -> None:
        with self._database.begin() as connection:
            presence.report_alive(connection, self._id, self._processes)
        if time.monotonic() >= self._settled_at:
            sweeps.sweep(self._database, self._settings)
        with self._database.begin() as connection:
            self._waker.wake(sweeps.waiting_shards(connection, self._processes))
            sweeps.delete_expired(connection, self._settings)

    def leave(self) -> None:
        self._finished.set()
        self.join(5)
        try:
            with self._database.begin() as connection:
                presence.report_gone(connection, self._id)
        except Exception as error:
            if not is_outage(error):
                raise
