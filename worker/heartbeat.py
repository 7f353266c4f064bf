"""Renews a process's lease from a thread, and so learns when the lease is lost."""

import logging
import threading
import time
from dataclasses import dataclass, field

from sqlalchemy import Engine

from mixcore.jobs import leases
from mixcore.jobs.database import is_outage
from mixcore.jobs.leases import Holder, Lease

log = logging.getLogger("mixcore.worker")


@dataclass
class Turn:
    """One spell of work under one lease."""

    lease: Lease
    progress: float = 0
    lost: bool = False
    started: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started


class Heartbeat:
    def __init__(self, database: Engine, holder: Holder, interval: float) -> None:
        self.turn: Turn | None = None
        self._database = database.execution_options(isolation_level="AUTOCOMMIT")
        self._holder = holder
        threading.Thread(target=self._run, args=[interval], name="heartbeat", daemon=True).start()

    def _run(self, interval: float) -> None:
        while True:
            time.sleep(interval)
            if not (turn := self.turn):
                continue
            try:
                with self._database.connect() as connection:
                    turn.lost = not leases.renew(
                        connection, self._holder, turn.lease, turn.progress
                    )
            except Exception as error:
                if not is_outage(error):
                    log.exception("could not renew a lease", extra={"job": turn.lease.job_id})
