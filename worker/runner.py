"""What a pool process does when it is woken: take shards until none is left."""

import contextlib
import functools
import logging
import os
import socket
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Concatenate, ParamSpec, TypeVar

from sqlalchemy import Connection

from mixcore.data.notes import with_data_notes
from mixcore.inference.engine import Outcome, Planner, Problem, run_slice
from mixcore.interface.each.fitting import Batch
from mixcore.jobs import commits, leases, lifecycle, quotas
from mixcore.jobs.leases import Holder, Lease, LeaseLost
from mixcore.jobs.servers.broker import Waker
from mixcore.jobs.servers.database import WORK_CHANNEL, is_outage, open_database, reason
from mixcore.jobs.settings import Settings
from mixcore.jobs.tables import PLANNING
from mixcore.runtime.contract import Stage
from mixcore.runtime.packets import Packet
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import JobError

from . import subsets
from .heartbeat import Heartbeat, Turn
from .prepared import Prepared, PreparedJobs, read_job

log = logging.getLogger("mixcore.worker")

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

# The next stage is usually moments away, and a notification is quicker than a trip through Celery.
_LINGER_SECONDS = 0.5
# Notifications do not pass through a pooler, so there a process looks this often instead.
_POLL_SECONDS = 0.02
# A slice lasts at least this many times as long as its checkpoint took to load.
_WORK_PER_LOAD = 30
# A job may have thousands of subsets. The sweepers wake any idle processes beyond these.
_MOST_WAKE_UPS = 256
# Measuring an owner's storage takes long, so a job may pass the quota by this many subsets' fits.
_SUBSETS_PER_QUOTA_CHECK = 50


class Runner:
    def __init__(self, settings: Settings, waker: Waker, stopping: Callable[[], bool]) -> None:
        self._settings = settings
        self._waker = waker
        self._stopping = stopping
        self._database = open_database(settings, connections=2, for_worker=True)
        self._holder = Holder(f"{socket.gethostname()}:{os.getpid()}", settings.lease_seconds)
        self._heartbeat = Heartbeat(self._database, self._holder, settings.beat_seconds)
        self._prepared = PreparedJobs()

    def drain(self) -> None:
        try:
            while not self._stopping() and (lease := self._next_lease()):
                while lease:
                    lease = self._take_turn(lease)
            self._transact(self._prepared.drop_ended)
        except Exception as error:
            if not is_outage(error):
                raise
            log.warning("Postgres is unavailable", extra={"cause": reason(error)})

    def _next_lease(self) -> Lease | None:
        return self._persist(self._await_lease)

    def _await_lease(self) -> Lease | None:
        with self._database.connect() as connection:
            connection.execution_options(isolation_level="AUTOCOMMIT")
            if lease := leases.claim(connection, self._holder):
                return lease
            deadline = time.monotonic() + _LINGER_SECONDS
            with _listening(connection) as await_work:
                while not (lease := leases.claim(connection, self._holder)):
                    left = deadline - time.monotonic()
                    if left <= 0 or not await_work(left):
                        break
            return lease

    def _persist(self, action: Callable[[], Value]) -> Value:
        """Run a transaction, retrying through a short outage. The sweeper repairs a long one."""
        deadline = time.monotonic() + self._settings.lease_seconds
        pause = 0.0
        while True:
            try:
                return action()
            except Exception as error:
                if not is_outage(error) or time.monotonic() > deadline or self._stopping():
                    raise
            time.sleep(pause)
            pause = self._settings.beat_seconds / 2

    def _transact(
        self,
        action: Callable[Concatenate[Connection, Arguments], Value],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Value:
        def attempt() -> Value:
            with self._database.begin() as connection:
                return action(connection, *arguments, **options)

        return self._persist(attempt)

    def _take_turn(self, lease: Lease) -> Lease | None:
        turn = self._heartbeat.turn = Turn(lease)
        about = {"job": lease.job_id, "stage": lease.stage, "shard": lease.position}
        try:
            try:
                return self._work(turn)
            except Exception as error:
                self._prepared.drop(lease.job_id)
                if isinstance(error, LeaseLost) or is_outage(error):
                    raise
                # If the cause is that the job was deleted meanwhile, this raises LeaseLost.
                self._transact(commits.commit_failure, lease, _explain(error), turn.seconds)
                log.error("job failed", extra=about, exc_info=not isinstance(error, InputError))
        except LeaseLost:
            log.info("lease lost", extra=about)
        finally:
            self._heartbeat.turn = None
            log.debug("turn taken", extra=about | {"seconds": turn.seconds})
        return None

    def _work(self, turn: Turn) -> Lease | None:
        lease = turn.lease
        if lease.position == PLANNING and lease.stage == 0:
            self._transact(lifecycle.start, lease.job_id)
            log.info("job started", extra={"job": lease.job_id})
        prepared = self._prepared.get(lease.job_id) or self._prepared.add(
            lease.job_id, *self._transact(read_job, lease.job_id)
        )
        problem = prepared.problem
        if lease.position != PLANNING:
            if isinstance(problem, Batch):
                return self._run_subset(turn, problem)
            return self._run_shard(turn, problem)
        if isinstance(problem, Batch):
            self._plan_subsets(turn, problem)
        else:
            self._plan(turn, prepared, problem)
        return None

    def _slice_seconds(self, loading: float) -> float:
        usual = self._settings.slice_seconds
        return min(max(usual, _WORK_PER_LOAD * loading), 5 * usual)

    def _may_go_on(self, turn: Turn, until: float) -> bool:
        return not (turn.lost_at or self._stopping() or turn.seconds > until)

    def _run_shard(self, turn: Turn, problem: Problem) -> Lease | None:
        lease = turn.lease
        assert lease.task is not None
        state = self._transact(commits.read_state, lease.job_id, lease)
        length = self._slice_seconds(turn.seconds)

        def keep_going(progress: float) -> bool:
            turn.progress = min(max(float(progress), 0.0), 1.0)
            return self._may_go_on(turn, length)

        return self._commit_slice(turn, state, run_slice(problem, lease.task, state, keep_going))

    def _run_subset(self, turn: Turn, batch: Batch) -> Lease | None:
        lease, quota = turn.lease, self._settings.max_stored_bytes
        if quota and (lease.position + 1) % _SUBSETS_PER_QUOTA_CHECK == 0:
            self._transact(quotas.check_storage_of_job, lease.job_id, quota)
        state = self._transact(commits.read_state, lease.job_id, lease)

        @functools.cache
        def until() -> float:
            """When the slice ends. It is set at the first step, after the plan is replayed."""
            return turn.seconds + self._slice_seconds(turn.seconds)

        ended = subsets.run_subset(
            batch, lease, state, self._settings, lambda: self._may_go_on(turn, until())
        )
        if ended is None:
            return self._commit_slice(turn, state, finished=False)
        return self._transact(commits.commit_subset, self._holder, lease, ended, turn.seconds)

    def _commit_slice(self, turn: Turn, state: Packet, finished: bool) -> Lease | None:
        if turn.lost_at:
            raise LeaseLost
        return self._transact(
            commits.commit_slice,
            self._holder,
            turn.lease,
            state,
            finished=finished,
            progress=turn.progress,
            seconds=turn.seconds,
        )

    def _plan_subsets(self, turn: Turn, batch: Batch) -> None:
        if turn.lease.stage == 0:
            self._transact(
                commits.commit_subset_stage, turn.lease, len(batch.subsets), turn.seconds
            )
            self._waker.wake(min(len(batch.subsets) - 1, _MOST_WAKE_UPS))
            return
        self._prepared.drop(turn.lease.job_id)
        self._transact(commits.commit_success, turn.lease, turn.seconds)
        log.info("job succeeded", extra={"job": turn.lease.job_id})

    def _plan(self, turn: Turn, prepared: Prepared, problem: Problem) -> None:
        lease = turn.lease
        planner = prepared.planner
        # The planner is ahead of the job if the stage that it last gave was never stored.
        if planner is None or planner.stages > lease.stage:
            planner = prepared.planner = Planner(problem)
        step = self._advance(planner, lease)
        while isinstance(step, Stage) and (planner.stages <= lease.stage or not step.shards):
            step = self._advance(planner, lease)
        if isinstance(step, Stage):
            self._transact(commits.commit_stage, lease, planner.stages - 1, step, turn.seconds)
            self._waker.wake(len(step.shards) - 1)
        else:
            self._prepared.drop(lease.job_id)
            result = with_data_notes(step.result, problem.observations)
            outcome = replace(step, result=result)
            self._transact(commits.commit_outcome, lease, outcome, turn.seconds)
            log.info("job succeeded", extra={"job": lease.job_id})

    def _advance(self, planner: Planner, lease: Lease) -> Stage | Outcome:
        if not planner.stages:
            return planner.advance(None)
        return planner.advance(
            self._transact(commits.read_outputs, lease.job_id, planner.stages - 1)
        )


@contextlib.contextmanager
def _listening(connection: Connection) -> Iterator[Callable[[float], bool]]:
    """Gives a function that waits for at most some seconds, and says whether work may have come."""
    session: Any = connection.connection.driver_connection

    def pause(seconds: float) -> bool:
        time.sleep(min(seconds, _POLL_SECONDS))
        return True

    if session.pooled:
        yield pause
        return
    connection.exec_driver_sql(f"LISTEN {WORK_CHANNEL}")
    try:
        yield lambda seconds: bool(list(session.notifies(timeout=seconds, stop_after=1)))
    except Exception:
        connection.invalidate()
        raise
    # A listener that does not read would make Postgres keep every notification.
    connection.exec_driver_sql(f"UNLISTEN {WORK_CHANNEL}")


def _explain(error: Exception) -> JobError:
    if isinstance(error, InputError):
        return JobError(code="invalid_input", message=str(error))
    if isinstance(error, MemoryError):
        message = "A worker ran out of memory: try fewer draws, components or rows."
        return JobError(code="worker_lost", message=message)
    message = (
        f"The fit met a fault in mixcore ({type(error).__name__}). "
        "The workers' logs have the details under this job's id."
    )
    return JobError(code="internal", message=message)
