"""Dependencies that turn a path's id into the caller's own job, or one of its fits."""

from dataclasses import dataclass
from typing import Annotated, Any
from uuid import UUID

from fastapi import Depends, Query, Request
from pydantic_core import from_json
from sqlalchemy import Connection

from mixcore.data import Observations
from mixcore.inference.engine import Posterior
from mixcore.jobs.contents import read_observations, read_posterior
from mixcore.jobs.queries import find_job, stored_json, subset_json
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import Job

from .auth import Owner
from .backend import Backend, Service
from .errors import Refusal
from .routing import parse_id


async def fetch_job(backend: Backend, owner_id: int, job_id: UUID) -> Job:
    job = await backend.query(find_job, owner_id, job_id)
    if job is None:
        raise Refusal(404, "You have no such job. GET /v1/jobs lists yours.")
    return job


async def _own_job(job_id: str, request: Request, backend: Service, owner_id: Owner) -> Job:
    job = await fetch_job(backend, owner_id, parse_id(job_id))
    request.state.job_id = job.id
    return job


OwnJob = Annotated[Job, Depends(_own_job)]


async def _succeeded_job(job: OwnJob) -> Job:
    if job.status == "succeeded":
        return job
    if job.error:
        raise Refusal(409, f"The job failed, so it has no result. {job.error.message}")
    if job.status == "cancelled":
        raise Refusal(409, "The job was cancelled, so it has no result.")
    raise Refusal(409, f"The job is {job.status}. GET it with `Prefer: wait=60` to await its end.")


SucceededJob = Annotated[Job, Depends(_succeeded_job)]


@dataclass(frozen=True)
class StoredFit:
    """A job's only fit, or that of one of its subsets."""

    job: Job
    subset: int | None = None
    entry: dict[str, Any] | None = None
    """The subset's `GroupFit`, as it was stored."""

    @property
    def name(self) -> str:
        """What names this fit in the name of a file."""
        return self.job.id if self.subset is None else f"{self.job.id}-{self.subset}"

    def result(self, connection: Connection) -> Any:
        if self.entry:
            return self.entry["result"]
        return from_json(stored_json(connection, UUID(self.job.id), "result"))

    def chains(self, connection: Connection) -> Any:
        if self.entry:
            return {"chains": self.entry["chains"]}
        return from_json(stored_json(connection, UUID(self.job.id), "chains"))

    def posterior(self, connection: Connection) -> Posterior:
        return read_posterior(connection, UUID(self.job.id), self.subset)

    def observations(self, connection: Connection) -> Observations:
        return read_observations(connection, UUID(self.job.id), self.subset)


_SUBSET = Query(ge=0, description="For a job with `data.by`: the `index` of one of its /groups.")


async def _stored_fit(
    job: SucceededJob, backend: Service, group: Annotated[int | None, _SUBSET] = None
) -> StoredFit:
    count = job.request.data.groups
    if count is None:
        if group is not None:
            raise InputError("group", "the job has no data.by, so it has one fit; leave this out")
        return StoredFit(job)
    if group is None:
        raise Refusal(
            409,
            f"The job has a fit for each of {count:,} subsets. GET its /groups, or add `group=N`.",
        )
    if group >= count:
        raise Refusal(404, f"The job's subsets are numbered from 0 to {count - 1}.")
    entry = await backend.quickly(
        lambda: from_json(backend.transact(subset_json, UUID(job.id), group))
    )
    if entry["error"]:
        raise Refusal(409, f"The subset failed, so it has no result: {entry['error']['message']}")
    return StoredFit(job, group, entry)


OwnFit = Annotated[StoredFit, Depends(_stored_fit)]
