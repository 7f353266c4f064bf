"""Dependencies that turn a path's id into the caller's own job."""

from typing import Annotated
from uuid import UUID

from fastapi import Depends, Request

from mixcore.jobs.queries import find_job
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


async def _fitted_job(job: OwnJob) -> Job:
    if job.status == "succeeded":
        return job
    if job.error:
        raise Refusal(409, f"The job failed, so it has no result. {job.error.message}")
    if job.status == "cancelled":
        raise Refusal(409, "The job was cancelled, so it has no result.")
    raise Refusal(409, f"The job is {job.status}. GET it with `Prefer: wait=60` to await its end.")


FittedJob = Annotated[Job, Depends(_fitted_job)]
