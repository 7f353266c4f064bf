"""The route that gives the results of all of a job's subsets."""

from uuid import UUID

from fastapi import Request, Response
from pydantic_core import from_json, to_json

from mixcore.jobs.queries import list_subsets
from mixcore.spec.subsets import GroupPage

from .auth import Owner
from .backend import Service
from .earlier_clients import adapt_result
from .errors import Refusal, documented
from .lookups import SucceededJob
from .routing import PageSize, PageToken, json_reply, owners_router

router = owners_router("/v1/jobs/{job_id}", "results")


@router.get("/groups", response_model=GroupPage, responses=documented(404, 409))
async def get_groups(
    job: SucceededJob,
    backend: Service,
    owner_id: Owner,
    request: Request,
    page_size: PageSize = 1000,
    page_token: PageToken = None,
) -> Response:
    """For a job with `data.by`: each subset's result or error. A page ends early at 16 MiB."""
    if job.request.data.by is None:
        raise Refusal(409, "The job has no `data.by`, so it has one fit. GET its /result.")

    def page() -> Response:
        stored = from_json(backend.transact(list_subsets, UUID(job.id), page_size, page_token))
        for entry in stored["groups"]:
            if entry["result"]:
                adapt_result(entry["result"], request)
        response = json_reply(to_json(stored))
        response.headers["Vary"] = "User-Agent"
        return response

    return await backend.compute(owner_id, page)
