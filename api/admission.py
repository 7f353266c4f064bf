"""Turning a request into a stored job, or refusing it before anything is queued."""

import hashlib
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from sqlalchemy import Connection

from mixcore.data import Observations, Table, from_values
from mixcore.data.levels import Coding
from mixcore.data.subsets import Subsets
from mixcore.data.unmodelled import AMOUNTS
from mixcore.inference.engine import estimated_bytes, estimated_seconds
from mixcore.interface.each.fitting import Batch
from mixcore.interface.preparing import prepare
from mixcore.jobs import datasets, lifecycle
from mixcore.jobs.idempotency import Idempotency, made_earlier
from mixcore.jobs.quotas import check_cost
from mixcore.jobs.tables import jobs
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import AcceptedRequest, JobData
from mixcore.spec.request import DataSpec, FitSettings, JobRequest, Missing

from .backend import Backend
from .errors import Refusal
from .routing import parse_id


@dataclass(frozen=True)
class _Checked:
    settings: FitSettings
    data: Observations | Subsets
    described: dict[str, Any]
    """The fields of `JobData` that depend on the data."""
    size: int
    seconds: float


def admit(
    backend: Backend,
    owner_id: int,
    sent: JobRequest,
    key: str | None,
    adapted: JobRequest | None = None,
) -> UUID:
    """Queue a request, or the form of it that is `adapted` to its client."""
    request, idempotency = adapted or sent, Idempotency(key, _fingerprint(sent)) if key else None
    with backend.database.begin() as connection:
        # A retry is answered even if its data set has since been deleted.
        if earlier := made_earlier(connection, jobs, owner_id, idempotency):
            return earlier
        dataset = request.data.dataset
        table = None if dataset is None else _own_table(connection, owner_id, dataset)
    if table is None or request.data.by is None:
        checked = _one_fit(request, table)
    else:
        checked = _fit_for_each(request, table, request.data.by)
    del table
    check_cost(backend.settings, checked.size, checked.seconds)
    given = {"dataset", "count_column", "error_columns"}
    described = checked.described | {"intervals": bool(request.data.intervals)}
    described["missing"] = request.data.missing or "model"
    data = JobData(**request.data.model_dump(include=given), **described)
    limit = backend.settings.max_queued_jobs
    try:
        job_id = backend.transact(
            lifecycle.submit,
            owner_id,
            AcceptedRequest(**dict(checked.settings), data=data, labels=request.labels),
            checked.data,
            estimated_seconds=checked.seconds,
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
    """A digest of a request, whatever its spacing, order of keys or omitted fields."""
    ordered = request.model_copy(update={"labels": dict(sorted(request.labels.items()))})
    return hashlib.sha256(ordered.model_dump_json(exclude_unset=True).encode()).digest()


def _own_table(connection: Connection, owner_id: int, dataset: str) -> Table:
    dataset_id = parse_id(dataset)
    if datasets.find_dataset(connection, owner_id, dataset_id) is None:
        raise InputError("data.dataset", "you have no such data set; POST /v1/datasets makes one")
    return datasets.load_table(connection, dataset_id)


def _choices(data: DataSpec) -> dict[str, Any]:
    """The arguments of `Table.observations`."""
    names = ("columns", "count_column", "intervals", "errors", "error_columns", "covariates")
    used = [name for name in (*AMOUNTS, "exclude") if getattr(data, name) is not None]
    return {name: getattr(data, name) for name in (*names, *used)}


def _one_fit(request: JobRequest, table: Table | None) -> _Checked:
    data, settings = request.data, request.settings()
    coding = Coding.of(settings.model)

    def observe(missing: Missing) -> Observations:
        if table is not None:
            return table.observations(**_choices(data), missing=missing, coding=coding)
        given = data.values, data.counts, missing, data.intervals, data.errors, data.covariates
        return from_values(*given, coding, trials=data.trials, exposure=data.exposure)

    resolved, observations = prepare(settings, observe, data.missing)
    names, roles = observations.columns, resolved.model.roles or {}
    unmodelled = names[len(names) - (observations.covariates or 0) :]
    described = {
        "columns": list(names),
        "covariates": [name for name in unmodelled if roles.get(name) not in AMOUNTS] or None,
        **{str(role): name for name, role in roles.items() if role in AMOUNTS},
        "observations": observations.size,
        "dropped": observations.dropped,
    }
    size, seconds = (cost(resolved, observations) for cost in (estimated_bytes, estimated_seconds))
    return _Checked(resolved, observations, described, int(size), seconds)


def _fit_for_each(request: JobRequest, table: Table, by: str) -> _Checked:
    """Check a job with `by` on a few subsets. The workers check each one and its cost."""
    settings, given = request.settings(), _choices(request.data) | {"missing": request.data.missing}
    subsets = Subsets.of(table, by, given, Coding.of(settings.model))
    batch = Batch.of(subsets, settings)
    usual = batch.try_out()
    choices = subsets.choices
    amounts = {
        str(role): given if isinstance(given := choices[role], str) else role
        for role in AMOUNTS
        if role in choices
    }
    described = {
        "columns": [*choices["columns"], *(choices["covariates"] or []), *amounts.values()],
        "covariates": choices["covariates"],
        **amounts,
        "observations": table.rows,
        "dropped": 0,
        "by": subsets.by,
        "groups": len(subsets),
    }
    seconds = len(subsets) * estimated_seconds(*usual) if usual else 0
    return _Checked(batch.settings, subsets, described, subsets.nbytes, seconds)
