"""What the routes share: the database, the broker, and threads to reach them from."""

import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Concatenate, Literal, ParamSpec, TypeVar, get_args

import anyio
from anyio.to_thread import run_sync
from fastapi import Depends, Request
from sqlalchemy import Connection

from mixcore.jobs.quotas import note_sizes
from mixcore.jobs.servers.broker import Waker, create_celery
from mixcore.jobs.servers.database import connection_string, open_database
from mixcore.jobs.settings import Settings

from .watcher import Watcher

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_QUICK_THREADS = 8
_LANE_THREADS = 4
_LANE_THREADS_EACH = 2

# Work that may take long waits only for its own kind: taking in data, short questions for a
# posterior, or long ones.
Lane = Literal["intake", "light", "heavy"]


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.keyed = False
        """Whether keys are known to be required. Once true, it stays so."""
        threads = _QUICK_THREADS + _LANE_THREADS * len(get_args(Lane))
        self.database = open_database(settings, connections=threads)
        self.celery = create_celery(settings)
        self.waker = Waker(self.celery)
        self.watcher = Watcher(connection_string(settings))
        self._quick = anyio.CapacityLimiter(_QUICK_THREADS)
        self._lanes = {lane: anyio.CapacityLimiter(_LANE_THREADS) for lane in get_args(Lane)}
        self._shares: dict[tuple[Lane, int], anyio.Semaphore] = defaultdict(
            lambda: anyio.Semaphore(_LANE_THREADS_EACH)
        )

    def transact(
        self,
        action: Callable[Concatenate[Connection, Arguments], Value],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Value:
        """Run one transaction in this thread, which must not be the event loop's."""
        with self.database.begin() as connection:
            return action(connection, *arguments, **options)

    def storage_quota(self, owner_id: int) -> int | None:
        """The owner's quota. What they store is measured now, so that a later check is quick."""
        if self.settings.max_stored_bytes is not None:
            self.transact(note_sizes, owner_id)
        return self.settings.max_stored_bytes

    async def query(
        self,
        action: Callable[Concatenate[Connection, Arguments], Value],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Value:
        """Run one short transaction."""
        return await self.quickly(lambda: self.transact(action, *arguments, **options))

    async def quickly(self, work: Callable[[], Value]) -> Value:
        return await run_sync(work, limiter=self._quick)

    async def compute(
        self, owner_id: int, work: Callable[[], Value], lane: Lane = "heavy"
    ) -> Value:
        """Run work that may take long. It has threads of its own, and no owner gets them all."""
        async with self._shares[lane, owner_id]:
            return await run_sync(work, limiter=self._lanes[lane])

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self.watcher.run)
            yield
            tasks.cancel_scope.cancel()
        self.database.dispose()


async def backend_of(request: Request) -> Backend:
    return request.app.state.backend


Service = Annotated[Backend, Depends(backend_of)]
