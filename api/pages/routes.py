"""The home page, a job's page, signing in, and the API reference."""

import json
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, get_args
from urllib.parse import parse_qs
from uuid import UUID

from fastapi import APIRouter, Form, Query, Request, Response, UploadFile
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from mixcore.interface import arguments
from mixcore.jobs import lifecycle, queries
from mixcore.jobs.datasets import remove_dataset
from mixcore.spec.errors import InputError
from mixcore.spec.model import FamilyName
from mixcore.spec.request import JobRequest
from mixcore.spec.subsets import GroupPage
from mixcore.spec.tables import DELIMITER_NAMES, ReadOptions
from mixcore.spec.validation import parse_known

from ..admission import admit
from ..auth import SESSION_COOKIE, Owner, identify
from ..backend import Backend, Service, backend_of
from ..datasets import store_upload
from ..errors import Refusal
from ..lookups import OwnJob
from ..routing import GuardedRoute
from .rendering import ASSETS, redirect, render

_PAGE_SIZE = 25
_SIGN_IN_BYTES = 1024


class PageRoute(GuardedRoute):
    """Answers a person: a refusal is a page, and a missing key leads to signing in."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def for_people(request: Request) -> Response:
            backend = await backend_of(request)
            try:
                return await handle(request)
            except HTTPException as error:
                if error.status_code == 401:
                    return redirect(backend, "/sign-in")
                return render(backend, "refusal.html", error.status_code, detail=error.detail)
            except InputError as error:
                return render(backend, "refusal.html", 422, detail=str(error))
            except RequestValidationError:
                return render(backend, "refusal.html", 422, detail="Choose a file to fit.")

        return for_people


router = APIRouter(route_class=PageRoute, include_in_schema=False)


class Choices(BaseModel):
    """The home page's form as it was typed, so that it can be shown again beside an error."""

    components: str = ""
    family: str = ""
    columns: str = ""
    count_column: str = ""
    trials: str = ""
    exposure: str = ""
    missing: str = ""
    seed: str = ""
    delimiter: str = ""
    decimal: str = ""
    header: str = ""
    skip_rows: str = ""
    encoding: str = ""
    sheet: str = ""


class FitForm(Choices):
    file: UploadFile


async def _home(
    backend: Backend,
    owner_id: int,
    choices: Choices,
    token: str | None = None,
    error: InputError | None = None,
) -> Response:
    page = await backend.query(
        queries.list_jobs, owner_id, status=None, labels=[], size=_PAGE_SIZE, token=token
    )
    return render(
        backend,
        "home.html",
        422 if error else 200,
        page=page,
        token=token,
        choices=choices,
        error=error,
        keyed=backend.keyed,
        # The form has no field for covariates.
        families=[name for name in get_args(FamilyName) if name != "regression"],
        delimiters=[*DELIMITER_NAMES, "none"],
    )


@router.get("/")
async def home(
    backend: Service, owner_id: Owner, page_token: Annotated[str | None, Query()] = None
) -> Response:
    return await _home(backend, owner_id, Choices(), page_token)


@router.post("/")
async def fit_upload(
    form: Annotated[FitForm, Form()], backend: Service, owner_id: Owner
) -> Response:
    typed = {name: getattr(form, name).strip() or None for name in Choices.model_fields}

    def submit() -> str:
        read = {name: typed[name] for name in ReadOptions.model_fields}
        options = arguments.validated(ReadOptions, read, "read")
        components, seed = typed["components"], typed["seed"]
        dataset = store_upload(backend, owner_id, form.file, options)
        columns = typed["columns"] and _split_names(typed["columns"], dataset.columns)
        request = {
            "data": {
                "dataset": dataset.id,
                "columns": columns,
                "count_column": typed["count_column"],
                "missing": typed["missing"],
                "trials": arguments.parse_amount(typed["trials"]),
                "exposure": arguments.parse_amount(typed["exposure"]),
            },
            "model": {
                "family": typed["family"],
                "components": components and arguments.parse_components(components),
            },
            "seed": int(seed) if seed and seed.isdecimal() and len(seed) < 30 else seed,
            "labels": {"file": dataset.name and dataset.name.replace("\0", "")},
        }
        try:
            return str(
                admit(backend, owner_id, arguments.validated(JobRequest, request, "form"), None)
            )
        except Exception:
            backend.transact(remove_dataset, UUID(dataset.id))
            raise

    try:
        job_id = await backend.compute(owner_id, submit, "intake")
        return redirect(backend, f"/jobs/{job_id}")
    except InputError as error:
        return await _home(backend, owner_id, form, error=error)


def _split_names(text: str, known: list[str]) -> list[str]:
    return [text] if text in known else [name.strip() for name in text.split(",") if name.strip()]


@router.get("/jobs/{job_id}")
async def job_page(
    job: OwnJob, backend: Service, page_token: Annotated[str | None, Query()] = None
) -> Response:
    if job.status != "succeeded":
        return render(backend, "job.html", job=job)
    if job.request.data.by is None:
        return redirect(backend, f"/v1/jobs/{job.id}/report")

    def subsets() -> Response:
        page = backend.transact(queries.list_subsets, UUID(job.id), _PAGE_SIZE, page_token)
        return render(
            backend, "subsets.html", job=job, page=parse_known(GroupPage, json.loads(page))
        )

    return await backend.quickly(subsets)


@router.post("/jobs/{job_id}/cancel")
async def cancel_from_page(job: OwnJob, backend: Service) -> Response:
    await backend.query(lifecycle.end, UUID(job.id), "cancelled")
    return redirect(backend, f"/jobs/{job.id}")


def _cookie_path(backend: Backend) -> str:
    """The cookie's path, which keeps the key from other applications on the same host."""
    return backend.settings.path_prefix or "/"


@router.get("/sign-in")
async def sign_in_page(backend: Service) -> Response:
    return render(backend, "sign_in.html", error=None)


@router.post("/sign-in")
async def sign_in(request: Request, backend: Service) -> Response:
    # Read by hand: nobody is signed in yet, so the body gets a limit of its own.
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _SIGN_IN_BYTES:
            raise Refusal(413, "That is too long to be an API key.")
    key = parse_qs(body.decode(errors="replace")).get("key", [""])[0].strip()
    try:
        await backend.query(identify, backend, key)
    except Refusal:
        return render(backend, "sign_in.html", 401, error="This API key is unknown or revoked.")
    response = redirect(backend, "/")
    if backend.keyed:
        origin = request.headers.get("origin", "")
        secure = request.url.scheme == "https" or origin.startswith("https:")
        response.set_cookie(
            SESSION_COOKIE,
            key,
            path=_cookie_path(backend),
            httponly=True,
            samesite="lax",
            secure=secure,
        )
    return response


@router.post("/sign-out")
async def sign_out(backend: Service) -> Response:
    response = redirect(backend, "/sign-in")
    response.delete_cookie(SESSION_COOKIE, path=_cookie_path(backend))
    return response


@router.get("/docs")
async def reference(backend: Service) -> Response:
    return render(backend, "docs.html")


@router.get("/static/{name}")
async def asset(name: str) -> Response:
    if name not in ASSETS:
        raise Refusal(404, "There is no such file.")
    return FileResponse(str(ASSETS[name]))
