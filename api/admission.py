"""Turning a request into a stored job, or refusing it before anything is queued."""

import hashlib
from uuid import UUID

from sqlalchemy import Connection

from mixcore.data import Observations, from_values
from mixcore.data.levels import Coding
from mixcore.data.suspects import constants_named
from mixcore.jobs import datasets, lifecycle
from mixcore.jobs.idempotency import Idempotency, made_earlier
from mixcore.jobs.settings import MIB, Settings
from mixcore.jobs.tables import jobs
from mixcore.plans.engine import estimated_bytes, estimated_seconds, resolve
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import AcceptedRequest, JobData
from mixcore.spec.request import DataSpec, JobRequest

from .backend import Backend
from .errors import Refusal
from .routing import parse_id


def admit(backend: Backend, owner_id: int, request: JobRequest, key: str | None) -> UUID:
    idempotency = Idempotency(key, _fingerprint(request)) if key else None
    with backend.database.begin() as connection:
        # A retry is answered even if its data set has since been deleted.
        if earlier := made_earlier(connection, jobs, owner_id, idempotency):
            return earlier
        observations = _observations(connection, owner_id, request.data, Coding.of(request.model))
    with constants_named(request.model, observations):
        resolved = resolve(request.settings(), observations)
    seconds = estimated_seconds(resolved, observations)
    _check_cost(backend.settings, estimated_bytes(resolved, observations), seconds)
    data = JobData(
        dataset=request.data.dataset,
        columns=list(observations.columns),
        count_column=request.data.count_column,
        missing=request.data.missing,
        intervals=request.data.intervals,
        error_columns=request.data.error_columns,
        covariates=list(observations.columns[1:]) if observations.covariates else None,
        observations=observations.size,
        dropped=observations.dropped,
    )
    limit = backend.settings.max_queued_jobs
    try:
        job_id = backend.transact(
            lifecycle.submit,
            owner_id,
            AcceptedRequest(**dict(resolved), data=data, labels=request.labels),
            observations,
            estimated_seconds=seconds,
            idempotency=idempotency,
            max_queued=limit,
            max_stored_bytes=backend.storage_quota(owner_id),
        )
    except lifecycle.QueueFull:
        raise Refusal(
            429,
            f"You have {limit:,} unfinished jobs, which is the limit (MIXCORE_MAX_QUEUED_JOBS). "
            "Wait for some to end, or cancel some.",
            {"Retry-After": "5"},
        ) from None
    backend.waker.wake(1)
    return job_id


def _fingerprint(request: JobRequest) -> bytes:
    """Spacing and the order of keys do not count, nor do fields that are left out."""
    ordered = request.model_copy(update={"labels": dict(sorted(request.labels.items()))})
    return hashlib.sha256(ordered.model_dump_json(exclude_unset=True).encode()).digest()


def _observations(
    connection: Connection, owner_id: int, data: DataSpec, coding: Coding
) -> Observations:
    if data.dataset is None:
        given = data.values, data.counts, data.missing, data.intervals, data.errors
        return from_values(*given, data.covariates, coding)
    dataset_id = parse_id(data.dataset)
    if datasets.find_dataset(connection, owner_id, dataset_id) is None:
        raise InputError("data.dataset", "you have no such data set; POST /v1/datasets makes one")
    table = datasets.load_table(connection, dataset_id)
    return table.observations(
        data.columns,
        data.count_column,
        data.missing,
        data.intervals,
        data.errors,
        data.error_columns,
        data.covariates,
        coding,
    )


def _check_cost(settings: Settings, size: int, seconds: float) -> None:
    cure = "ask for fewer draws, chains or components, or fit fewer rows"
    if size > settings.max_job_bytes:
        raise InputError(
            "method",
            f"the job would need about {size / MIB:,.0f} MiB of a worker's memory, over the limit "
            f"of {settings.max_job_bytes / MIB:,.0f} MiB (MIXCORE_MAX_JOB_BYTES); {cure}",
        )
    if seconds > settings.max_job_seconds:
        raise InputError(
            "method",
            f"the job would need about {seconds:,.0f} s of worker time, over the limit of "
            f"{settings.max_job_seconds:,.0f} s (MIXCORE_MAX_JOB_SECONDS); {cure}",
        )
