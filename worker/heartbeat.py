"""Renews a process's lease from a thread, and so learns when the lease is lost."""

import logging
import os
import threading
import time
from dataclasses import dataclass, field

from sqlalchemy import Engine

from mixcore.jobs import leases
from mixcore.jobs.leases import Holder, Lease
from mixcore.jobs.servers.database import is_outage

log = logging.getLogger("mixcore.worker")

# A long summary or compilation cannot be interrupted. Its process exits, and the pool replaces it.
_SECONDS_TO_LET_GO = 4


@dataclass
class Turn:
    """One period of work under one lease."""

    lease: Lease
    progress: float = 0
    lost_at: float | None = None
    """How many seconds into the turn its lease was found to be lost."""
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
            if turn.lost_at is None:
                self._renew(turn)
            elif turn.seconds - turn.lost_at > _SECONDS_TO_LET_GO:
                log.warning(
                    "leaving work that is no longer wanted", extra={"job": turn.lease.job_id}
                )
                os._exit(1)

    def _renew(self, turn: Turn) -> None:
        try:
            with self._database.connect() as connection:
                if not leases.renew(connection, self._holder, turn.lease, turn.progress):
                    turn.lost_at = turn.seconds
        except Exception as error:
            if not is_outage(error):
                log.exception("could not renew a lease", extra={"job": turn.lease.job_id})
