"""Tells waiting requests when their jobs change, over one connection however many wait."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any
from uuid import UUID

import psycopg

from mixcore.jobs.servers.database import BACKEND_PID, ENDED_CHANNEL, READ_ONLY, is_pooled, reason
from mixcore.spec.jobs import ENDED, Job, JobProgress

log = logging.getLogger("mixcore.api")

# A job's end is announced at once; its progress is only looked at this often.
_LOOK_SECONDS = 0.25
# Notifications do not pass through a pooler, so there polling must also find a job's end.
_POOLED_LOOK_SECONDS = 0.05


async def _first_row(connection: psycopg.AsyncConnection[Any], query: str) -> Any:
    return await (await connection.execute(query.encode())).fetchone()


class Watch:
    """One request's view of one job."""

    def __init__(self, job: Job) -> None:
        self.latest = JobProgress(id=job.id, status=job.status, progress=job.progress)
        self.over = job.status in ENDED
        """The job has ended or been deleted, or this process is stopping."""
        self._changed = asyncio.Event()

    def tell(self, latest: JobProgress | None) -> None:
        if latest != self.latest:
            self.latest = latest or self.latest
            self.over = self.over or latest is None or latest.status in ENDED
            self._changed.set()

    async def change(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._changed.wait(), seconds)
        changed = self._changed.is_set()
        self._changed.clear()
        return changed


class Watcher:
    def __init__(self, target: str) -> None:
        self._target = target
        self._watches: dict[str, set[Watch]] = {}
        self._closed = False

    @contextlib.contextmanager
    def watch(self, job: Job) -> Iterator[Watch]:
        watch = Watch(job)
        watch.over |= self._closed
        self._watches.setdefault(job.id, set()).add(watch)
        try:
            yield watch
        finally:
            self._watches[job.id].remove(watch)
            if not self._watches[job.id]:
                del self._watches[job.id]

    async def wait(self, job: Job, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        with self.watch(job) as watch:
            while not watch.over and (left := deadline - time.monotonic()) > 0:
                await watch.change(left)

    def close(self) -> None:
        """Release all who wait, so that the process can stop."""
        self._closed = True
        for job_id in self._watches:
            self._tell(job_id, None)

    def _tell(self, job_id: str, latest: JobProgress | None) -> None:
        for watch in self._watches.get(job_id, ()):
            watch.tell(latest)

    async def run(self) -> None:
        while True:
            try:
                async with await psycopg.AsyncConnection.connect(
                    self._target, autocommit=True, prepare_threshold=None
                ) as connection:
                    await self._follow(connection)
            except psycopg.Error as error:
                log.warning("Postgres is unavailable", extra={"cause": reason(error)})
                await asyncio.sleep(1)

    async def _follow(self, connection: psycopg.AsyncConnection[Any]) -> None:
        pooled = is_pooled(connection, await _first_row(connection, BACKEND_PID))
        if not pooled:
            await connection.execute(f"LISTEN {ENDED_CHANNEL}")
        seconds = _POOLED_LOOK_SECONDS if pooled else _LOOK_SECONDS
        while True:
            await self._look(connection)
            async for notice in connection.notifies(timeout=seconds):
                self._tell(notice.payload, None)

    async def _look(self, connection: psycopg.AsyncConnection[Any]) -> None:
        if not (watched := list(self._watches)):
            return
        # A server that a failover left behind would answer, and never tell of any change.
        if await _first_row(connection, READ_ONLY) == ("on",):
            raise psycopg.errors.ReadOnlySqlTransaction("the server is read-only")
        cursor = await connection.execute(
            "SELECT id::text, status, progress FROM jobs WHERE id = ANY(%s)",
            [[UUID(job_id) for job_id in watched]],
        )
        found = {
            job_id: JobProgress(id=job_id, status=status, progress=progress)
            for job_id, status, progress in await cursor.fetchall()
        }
        for job_id in watched:
            self._tell(job_id, found.get(job_id))
