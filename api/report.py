"""Routes that give a fitted job whole: to a person as a page, or as one file."""

from fastapi import Response
from fastapi.responses import HTMLResponse

from mixcore.data import Observations
from mixcore.data.subsets import name_of
from mixcore.display.report import report_html
from mixcore.inference.engine import Posterior
from mixcore.interface.files.saved import MEDIA_TYPE, SUFFIX, Account, SavedFit
from mixcore.jobs.datasets import find_dataset
from mixcore.spec.jobs import Chains
from mixcore.spec.overview import Overview
from mixcore.spec.result import Result
from mixcore.spec.validation import parse_known
from mixcore.summaries.overview import overview

from .auth import Owner
from .backend import Backend, Service
from .errors import documented
from .lookups import OwnFit, StoredFit
from .pages.rendering import html_reply
from .routing import json_reply, owners_router, parse_id

router = owners_router("/v1/jobs/{job_id}", "results")
router.responses |= documented(404, 409)

_LINKS = {
    "Saved fit": "fit",
    "Result (JSON)": "result",
    "Assignments (CSV)": "assignments?format=csv",
    "Draws (CSV)": "draws?format=csv",
    "Draws (NetCDF)": "draws?format=netcdf",
}


def _load(
    backend: Backend, owner_id: int, fit: StoredFit
) -> tuple[Account, Posterior, Observations]:
    source = fit.job.request.data.dataset
    result, chains = backend.transact(fit.result), backend.transact(fit.chains)
    dataset = backend.transact(find_dataset, owner_id, parse_id(source)) if source else None
    account = Account(
        result=parse_known(Result, result),
        chains=parse_known(Chains, chains).chains,
        reading=dataset.reading if dataset else None,
        job_id=fit.job.id,
    )
    return account, backend.transact(fit.posterior), backend.transact(fit.observations)


@router.get("/fit", response_class=Response, responses={200: {"content": {MEDIA_TYPE: {}}}})
async def get_fit(fit: OwnFit, backend: Service, owner_id: Owner) -> Response:
    """The whole fit as one file, which `mixcore.load` and `mixcore predict` use offline."""

    def file() -> Response:
        account, posterior, observations = _load(backend, owner_id, fit)
        content = SavedFit(account, posterior.to_packet(), observations).to_bytes()
        name = {"Content-Disposition": f'attachment; filename="fit-{fit.name}{SUFFIX}"'}
        return Response(content, 200, name, MEDIA_TYPE)

    return await backend.compute(owner_id, file)


@router.get("/overview", response_model=Overview)
async def get_overview(fit: OwnFit, backend: Service, owner_id: Owner) -> Response:
    """For drawing the fit: each column's histogram, and each component's part of its density."""

    def pictured() -> Response:
        account, posterior, observations = _load(backend, owner_id, fit)
        return json_reply(overview(observations, posterior, account.result))

    return await backend.compute(owner_id, pictured)


@router.get("/report", response_class=HTMLResponse)
async def get_report(fit: OwnFit, backend: Service, owner_id: Owner) -> Response:
    """The fit, its pictures and its diagnostics, as one self-contained page."""

    def page() -> Response:
        account, posterior, observations = _load(backend, owner_id, fit)
        job, root = fit.job, backend.settings.path_prefix
        facts, links = [("job", job.id)], {"All jobs": f"{root}/"}
        if fit.entry is None:
            facts.append(("worker time", f"{job.worker_seconds:,.2f} s"))
            links |= _LINKS
        else:
            facts.append((str(job.request.data.by), name_of(fit.entry["value"]) or "(missing)"))
            links["All subsets"] = f"{root}/jobs/{job.id}"
            for label, link in _LINKS.items():
                links[label] = f"{link}{'&' if '?' in link else '?'}group={fit.subset}"
        return html_reply(
            report_html(
                account.result,
                account.chains,
                posterior.variables(),
                overview(observations, posterior, account.result),
                posterior.predict,
                facts=[*facts, *job.request.labels.items()],
                reading=account.reading,
                links=links,
            )
        )

    return await backend.compute(owner_id, page)
