"""The work of a job with `by`. It has one stage, in which each subset is a shard."""

import logging
from collections.abc import Callable

from mixcore.inference.engine import Problem, estimated_bytes, estimated_seconds
from mixcore.interface.each.fitting import Batch, Ended, advance, subset_error
from mixcore.jobs.leases import Lease
from mixcore.jobs.quotas import check_cost
from mixcore.jobs.settings import Settings
from mixcore.jobs.sweeps import lost_message
from mixcore.runtime.packets import Packet
from mixcore.spec.errors import InputError
from mixcore.spec.subsets import GroupError

log = logging.getLogger("mixcore.worker")


def run_subset(
    batch: Batch, lease: Lease, state: Packet, limits: Settings, keep_going: Callable[[], bool]
) -> Ended | None:
    """Advance a subset's state in place. None means that it stopped at a checkpoint."""
    index = lease.position
    if lease.losses >= limits.max_attempts:
        message = lost_message("The subset", lease.losses)
        return batch.failed(index, GroupError(code="worker_lost", message=message))
    try:
        settings, observations = resolved = batch.resolved(index)
        check_cost(limits, estimated_bytes(*resolved), estimated_seconds(*resolved))
        outcome = advance(Problem(observations, settings), state, keep_going)
        return None if outcome is None else batch.succeeded(index, outcome, observations)
    except Exception as error:
        if not isinstance(error, InputError):
            log.exception("subset failed", extra={"job": lease.job_id, "shard": index})
        return batch.failed(index, subset_error(error))
