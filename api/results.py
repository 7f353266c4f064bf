"""Routes that read a fitted job, or ask its posterior a question."""

import secrets
from collections.abc import Callable
from typing import Annotated, Any, get_args

import numpy as np
from fastapi import Body, Query, Request, Response
from pydantic_core import to_json

from mixcore.data.values import new_rows
from mixcore.inference.engine import Posterior
from mixcore.interface.files import exports
from mixcore.interface.files.exports import DrawsFormat, TableFormat
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import Chains
from mixcore.spec.result import Assignments, Imputations, Prediction, Result, entry_labels
from mixcore.spec.service import Draws, PredictRequest, SimulateRequest, Simulation

from .auth import Owner
from .backend import Backend, Lane, Service
from .earlier_clients import adapt_result
from .errors import documented
from .lookups import OwnFit, StoredFit
from .routing import BODY_ERRORS, json_reply, may_be_first_client, owners_router

_FEW_VALUES = 100
# Values times the numbers in the draws: this many keep a thread busy for about half a minute.
_PREDICTION_STEPS = 50_000_000_000

router = owners_router("/v1/jobs/{job_id}", "results")
router.responses |= documented(404, 409)

Variables = Annotated[
    list[str], Query(default_factory=list, description="The variables to send; by default, all.")
]


async def _ask(
    backend: Backend,
    owner_id: int,
    fit: StoredFit,
    question: Callable[[Posterior], Response],
    lane: Lane = "heavy",
) -> Response:
    def answer() -> Response:
        return question(backend.transact(fit.posterior))

    return await backend.compute(owner_id, answer, lane)


def _check_length(backend: Backend, numbers: int, form: DrawsFormat, field: str, cure: str) -> None:
    limit = backend.settings.max_reply_numbers
    if form == "json" and numbers > limit:
        raise InputError(
            field,
            f"the reply would hold {numbers:,} numbers, over the limit of {limit:,} for JSON "
            f"(MIXCORE_MAX_REPLY_NUMBERS); ask for {cure}",
        )


def _file_reply(content: bytes, name: str, form: DrawsFormat) -> Response:
    saved = {"Content-Disposition": f'attachment; filename="{name}{exports.SUFFIXES[form]}"'}
    return Response(content, 200, None if form == "json" else saved, exports.MEDIA_TYPES[form])


def _formats(formats: Any) -> dict[int | str, dict[str, Any]]:
    others = [exports.MEDIA_TYPES[form] for form in get_args(formats) if form != "json"]
    return {200: {"content": {media_type: {} for media_type in others}}}


@router.get("/result", response_model=Result)
async def get_result(fit: OwnFit, backend: Service, request: Request) -> Response:
    """A component has no `kind` in a reply to httpx's default `User-Agent`: the first release's
    client sends that, and takes every field of a component for a parameter."""
    result = await backend.query(fit.result)
    for component in result["components"] or []:
        kind = component.pop("kind", "regular")
        component.update({} if may_be_first_client(request) else {"kind": kind})
    adapt_result(result, request)
    response = json_reply(to_json(result))
    response.headers["Vary"] = "User-Agent"
    return response


@router.get("/chains", response_model=Chains)
async def get_chains(fit: OwnFit, backend: Service) -> Response:
    """What each chain or ladder did: its stream, lengths, acceptance and swap rates."""
    return json_reply(to_json(await backend.query(fit.chains)))


@router.get("/draws", response_model=Draws, responses=_formats(DrawsFormat))
async def get_draws(
    fit: OwnFit,
    backend: Service,
    owner_id: Owner,
    variable: Variables,
    format: DrawsFormat = "json",
) -> Response:
    """The kept draws of each variable. ArviZ opens the `netcdf` file as it is."""

    def draws(posterior: Posterior) -> Response:
        known = posterior.variables()
        if set(variable) - known.keys():
            raise InputError("variable", f"choose among {', '.join(known)}")
        chosen = {name: known[name] for name in variable or known}
        size = sum(array.size for array in chosen.values())
        _check_length(backend, size, format, "variable", "fewer variables, or format=netcdf")
        entries = entry_labels(posterior.blocks.entries())
        content = exports.draws_file(chosen, posterior.columns, entries, format)
        return _file_reply(content, f"draws-{fit.name}", format)

    return await _ask(backend, owner_id, fit, draws)


@router.get("/assignments", response_model=Assignments, responses=_formats(TableFormat))
async def get_assignments(
    fit: OwnFit,
    backend: Service,
    owner_id: Owner,
    format: TableFormat = "json",
    partition: Annotated[bool, Query(description="False saves the search for it.")] = True,
) -> Response:
    """Each observation's likeliest component, memberships and group, in the input's order."""

    def assignments(posterior: Posterior) -> Response:
        observations = backend.transact(fit.observations)
        # `partition` is not counted, so that a reply which was once within the limit stays so.
        size = len(observations.values) * (3 + len(posterior.group_of))
        _check_length(backend, size, format, "format", "format=parquet")
        arrays = posterior.assignment_arrays(observations, partition)
        content = exports.assignments_file(*arrays, form=format)
        return _file_reply(content, f"assignments-{fit.name}", format)

    return await _ask(backend, owner_id, fit, assignments)


@router.get("/imputations", response_model=Imputations, responses=_formats(TableFormat))
async def get_imputations(
    fit: OwnFit, backend: Service, owner_id: Owner, format: TableFormat = "json"
) -> Response:
    """The likely true value behind each that is missing, censored, an interval or noisy."""

    def imputations(posterior: Posterior) -> Response:
        arrays = posterior.imputation_arrays(backend.transact(fit.observations))
        _check_length(
            backend, len(arrays) * len(arrays["rows"]), format, "format", "format=parquet"
        )
        return _file_reply(
            exports.imputations_file(arrays, format), f"imputations-{fit.name}", format
        )

    return await _ask(backend, owner_id, fit, imputations)


_POINTS: list[Any] = [{"values": [10, 20.5, 33]}]


@router.post("/predict", response_model=Prediction, responses=documented(*BODY_ERRORS))
async def predict(
    body: Annotated[PredictRequest, Body(examples=_POINTS)],
    fit: OwnFit,
    backend: Service,
    owner_id: Owner,
) -> Response:
    """The predictive density and memberships of new values, averaged over the posterior."""

    def prediction(posterior: Posterior) -> Response:
        size = len(body.values) * (2 + posterior.parameters.shape[2])
        _check_length(backend, size, "json", "values", "fewer values at a time")
        most = max(_PREDICTION_STEPS // posterior.parameters.size, _FEW_VALUES)
        if len(body.values) > most:
            raise InputError("values", f"this job has so many draws that the limit is {most:,}")
        given = posterior.model, posterior.columns, body.trials, body.exposure
        points, warnings = new_rows(body.values, *given)
        answer = posterior.predict(points)
        answer.warnings = warnings or None
        return json_reply(answer)

    lane: Lane = "light" if len(body.values) <= _FEW_VALUES else "heavy"
    return await _ask(backend, owner_id, fit, prediction, lane)


@router.post("/simulate", response_model=Simulation, responses=documented(*BODY_ERRORS))
async def simulate(
    fit: OwnFit,
    backend: Service,
    owner_id: Owner,
    body: Annotated[SimulateRequest, Body(default_factory=SimulateRequest)],
) -> Response:
    """Draws from the posterior predictive distribution."""
    # 53 bits survive a JSON reader that has only floats.
    seed = secrets.randbits(53) if body.seed is None else body.seed

    def simulation(posterior: Posterior) -> Response:
        values = posterior.simulate(body.count, seed, body.covariates)
        levels = {"levels": np.array(posterior.model.levels)} if posterior.model.levels else {}
        return json_reply(exports.json_object({"values": values, "seed": np.array(seed)} | levels))

    return await _ask(backend, owner_id, fit, simulation)
