"""Routes that submit, follow and end jobs."""

import re
from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated, Any
from uuid import UUID

from fastapi import Body, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from mixcore.jobs import lifecycle, queries
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import ENDED, Job, JobPage, JobStatus, ShardPage
from mixcore.spec.request import JobRequest

from .admission import admit
from .auth import Owner
from .backend import Backend, Service
from .earlier_clients import for_its_client, hide_newer_values
from .errors import Refusal, documented
from .lookups import OwnJob, fetch_job
from .routing import (
    BODY_ERRORS,
    SMALL_BODY_BYTES,
    IdempotencyKey,
    PageSize,
    PageToken,
    json_reply,
    owners_router,
)

MAX_WAIT_SECONDS = 300
_KEEP_ALIVE_SECONDS = 15

router = owners_router("/v1/jobs", "jobs")

Prefer = Annotated[
    str | None,
    Header(
        description=f"`wait=N` holds the reply until the job ends, for up to N seconds "
        f"({MAX_WAIT_SECONDS} at most)."
    ),
]
LabelFilters = Annotated[
    list[str],
    Query(default_factory=list, max_length=32, description="`name=value`; all must match."),
]

_VALUES = [9.2, 9.4, 9.5, 19.1, 19.8, 20.2, 21.5, 22.3, 32.1, 32.8]
_EXAMPLES: dict[str, Any] = {
    "least": {"summary": "Only the data", "value": {"data": {"values": _VALUES}}},
    "chosen": {
        "summary": "Three normals by the Gibbs sampler",
        "value": {
            "data": {"values": _VALUES},
            "model": {"family": "normal", "components": 3},
            "method": {"name": "gibbs", "chains": 4, "draws": 1000},
            "seed": 1,
            "labels": {"team": "astro"},
        },
    },
}


def _wait_in(prefer: str) -> float | None:
    """The seconds of the first `wait` among some preferences (RFC 7240, section 2)."""
    # A comma inside quotes belongs to a preference's value.
    for preference in re.findall(r'(?:"(?:[^"\\]|\\.)*+"?|[^,"])++', prefer):
        if asked := re.match(r'(?i)\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', preference):
            return float(asked[1])
    return None


async def _awaited(backend: Backend, owner_id: int, job: Job, prefer: str | None) -> Job:
    asked = _wait_in(prefer or "")
    if asked is None or job.status in ENDED:
        return job
    await backend.watcher.wait(job, min(asked, MAX_WAIT_SECONDS))
    return await fetch_job(backend, owner_id, UUID(job.id))


@router.post("", status_code=202, responses=documented(*BODY_ERRORS, 404, 429))
async def submit_job(
    body: Annotated[JobRequest, Body(openapi_examples=_EXAMPLES)],
    request: Request,
    response: Response,
    backend: Service,
    owner_id: Owner,
    idempotency_key: IdempotencyKey = None,
    prefer: Prefer = None,
) -> Job:
    """Check a request and queue it. Only `data` is required."""
    work = partial(admit, backend, owner_id, body, idempotency_key, for_its_client(body, request))
    small = body.data.dataset is None and len(await request.body()) <= SMALL_BODY_BYTES
    job_id = await (backend.quickly(work) if small else backend.compute(owner_id, work, "intake"))
    request.state.job_id = job_id
    response.headers["Location"] = f"{backend.settings.path_prefix}{router.prefix}/{job_id}"
    return await _awaited(backend, owner_id, await fetch_job(backend, owner_id, job_id), prefer)


@router.get("", response_model=JobPage)
async def list_jobs(
    request: Request,
    backend: Service,
    owner_id: Owner,
    label: LabelFilters,
    status: JobStatus | None = None,
    page_size: PageSize = 50,
    page_token: PageToken = None,
) -> Response:
    """Your jobs, newest first."""
    if any("=" not in pair or "\0" in pair for pair in label):
        raise InputError("label", "write it as name=value")
    labels = [(name, value) for name, _, value in (pair.partition("=") for pair in label)]
    page = await backend.query(
        queries.list_jobs, owner_id, status=status, labels=labels, size=page_size, token=page_token
    )
    for job in page.jobs:
        hide_newer_values(job, request)
    return json_reply(page)


@router.get("/{job_id}", responses=documented(404))
async def get_job(job: OwnJob, backend: Service, owner_id: Owner, prefer: Prefer = None) -> Job:
    return await _awaited(backend, owner_id, job, prefer)


@router.post("/{job_id}/cancel", responses=documented(404, 409))
async def cancel_job(job: OwnJob, backend: Service, owner_id: Owner) -> Job:
    """Stop a job and free its workers. Cancelling twice is harmless."""
    await backend.query(lifecycle.end, UUID(job.id), "cancelled")
    job = await fetch_job(backend, owner_id, UUID(job.id))
    if job.status != "cancelled":
        raise Refusal(409, f"The job has already {job.status}. DELETE removes it.")
    return job


@router.delete("/{job_id}", status_code=204, responses=documented(404))
async def delete_job(job: OwnJob, backend: Service) -> None:
    """Remove a job with its data, result and draws, stopping it if it runs."""
    await backend.query(lifecycle.remove, UUID(job.id))


@router.get("/{job_id}/shards", response_model=ShardPage, responses=documented(404))
async def list_shards(
    job: OwnJob, backend: Service, page_size: PageSize = 1000, page_token: PageToken = None
) -> Response:
    """Who ran which part of the job, stage by stage."""
    return json_reply(await backend.query(queries.list_shards, UUID(job.id), page_size, page_token))


def _event(name: str, content: BaseModel) -> str:
    return f"event: {name}\ndata: {content.model_dump_json()}\n\n"


_EVENTS = {
    "description": "`progress` events with the job's `id`, `status` and `progress`, "
    "then one `done` event with the whole job.",
    "content": {"text/event-stream": {"schema": {}}},
}


@router.get(
    "/{job_id}/events",
    response_class=StreamingResponse,
    responses={200: _EVENTS, **documented(404)},
)
async def follow_job(job: OwnJob, backend: Service, owner_id: Owner) -> Response:
    """The job's progress, as server-sent events."""

    async def events() -> AsyncIterator[str]:
        with backend.watcher.watch(job) as watch:
            changed = True
            while not watch.over:
                yield _event("progress", watch.latest) if changed else ": waiting\n\n"
                changed = await watch.change(_KEEP_ALIVE_SECONDS)
        last = await backend.query(queries.find_job, owner_id, UUID(job.id))
        if last and last.status in ENDED:
            yield _event("done", last)

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), headers=headers, media_type="text/event-stream")
