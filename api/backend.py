"""What the routes share: the database, the broker, and threads to reach them from."""

import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Concatenate, ParamSpec, TypeVar

import anyio
from anyio.to_thread import run_sync
from fastapi import Depends, Request
from sqlalchemy import Connection

from mixcore.jobs.broker import Waker, create_celery
from mixcore.jobs.database import connection_string, open_database
from mixcore.jobs.settings import Settings

from .watcher import Watcher

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_QUICK_THREADS = 8
_HEAVY_THREADS = 4
_HEAVY_THREADS_EACH = 2


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.keyed = False
        """Whether keys are known to be required. Once true, it stays so."""
        self.database = open_database(settings, connections=_QUICK_THREADS + _HEAVY_THREADS)
        self.celery = create_celery(settings)
        self.waker = Waker(self.celery)
        self.watcher = Watcher(connection_string(settings))
        self._quick = anyio.CapacityLimiter(_QUICK_THREADS)
        self._heavy = anyio.CapacityLimiter(_HEAVY_THREADS)
        self._heavy_by_owner: dict[int, anyio.Semaphore] = defaultdict(
            lambda: anyio.Semaphore(_HEAVY_THREADS_EACH)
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

    async def compute(self, owner_id: int, work: Callable[[], Value]) -> Value:
        """Run work that may take long. It has threads of its own, and no owner gets them all."""
        async with self._heavy_by_owner[owner_id]:
            return await run_sync(work, limiter=self._heavy)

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
