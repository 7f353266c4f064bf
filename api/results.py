"""Routes that read a fitted job, or ask its posterior a question."""

from collections.abc import Callable
from typing import Annotated, Any
from uuid import UUID

from fastapi import Body, Query, Response
from pydantic import BaseModel
from pydantic_core import to_json

from mixcore.jobs.contents import read_posterior
from mixcore.jobs.queries import stored_json
from mixcore.plans.engine import Posterior
from mixcore.spec.base import Array
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import Chains, Job
from mixcore.spec.result import Prediction, Result
from mixcore.spec.service import Draws, PredictRequest

from .auth import Owner
from .backend import Backend, Service
from .errors import documented
from .lookups import FittedJob
from .routing import BODY_ERRORS, json_reply, owners_router

# Encoding holds the interpreter's lock, so a long array is encoded in pieces of about this size.
_PIECE_NUMBERS = 20_000

router = owners_router("/v1/jobs/{job_id}", "results")
router.responses |= documented(404, 409)

Variables = Annotated[
    list[str], Query(default_factory=list, description="The variables to send; by default, all.")
]


async def _ask(
    backend: Backend, owner_id: int, job: Job, question: Callable[[Posterior], BaseModel | bytes]
) -> Response:
    def answer() -> Response:
        return json_reply(question(backend.transact(read_posterior, UUID(job.id))))

    return await backend.compute(owner_id, answer)


def _check_length(backend: Backend, numbers: int, field: str, cure: str) -> None:
    limit = backend.settings.max_reply_numbers
    if numbers > limit:
        raise InputError(
            field,
            f"the reply would hold {numbers:,} numbers, over the limit of {limit:,} for JSON "
            f"(MIXCORE_MAX_REPLY_NUMBERS); {cure}",
        )


def _array_json(array: Array) -> bytes:
    if array.size <= _PIECE_NUMBERS:
        return to_json(array.tolist(), inf_nan_mode="null")
    if rows := _PIECE_NUMBERS // array[0].size:
        pieces = (_array_json(array[at : at + rows])[1:-1] for at in range(0, len(array), rows))
    else:
        pieces = (_array_json(row) for row in array)
    return b"[%b]" % b",".join(pieces)


@router.get("/result", response_model=Result)
async def get_result(job: FittedJob, backend: Service) -> Response:
    return json_reply(await backend.query(stored_json, UUID(job.id), "result"))


@router.get("/chains", response_model=Chains)
async def get_chains(job: FittedJob, backend: Service) -> Response:
    """What each chain or ladder did: its stream, lengths, acceptance and swap rates."""
    return json_reply(await backend.query(stored_json, UUID(job.id), "chains"))


@router.get("/draws", response_model=Draws)
async def get_draws(
    job: FittedJob, backend: Service, owner_id: Owner, variable: Variables
) -> Response:
    """The kept draws of each variable."""

    def draws(posterior: Posterior) -> bytes:
        known = posterior.variables()
        if set(variable) - known.keys():
            raise InputError("variable", f"choose among {', '.join(known)}")
        chosen = {name: known[name] for name in variable or known}
        size = sum(array.size for array in chosen.values())
        _check_length(backend, size, "variable", "ask for fewer variables at a time")
        members = (b"%b:%b" % (to_json(name), _array_json(array)) for name, array in chosen.items())
        return b'{"variables":{%b}}' % b",".join(members)

    return await _ask(backend, owner_id, job, draws)


_POINTS: list[Any] = [{"values": [10, 20.5, 33]}]


@router.post("/predict", response_model=Prediction, responses=documented(*BODY_ERRORS))
async def predict(
    body: Annotated[PredictRequest, Body(examples=_POINTS)],
    job: FittedJob,
    backend: Service,
    owner_id: Owner,
) -> Response:
    """The predictive density and memberships of new values, averaged over the posterior."""
    return await _ask(backend, owner_id, job, lambda posterior: posterior.predict(body.values))
