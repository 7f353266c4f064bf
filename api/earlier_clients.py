"""What replies leave out for the clients of earlier releases."""

import re
from typing import Any

from fastapi import Request

from mixcore.spec.jobs import Job
from mixcore.spec.model import FIRST_FAMILIES, MAX_COLUMNS, NOT_NUMBERS
from mixcore.spec.request import JobRequest
from mixcore.spec.result import UNFITTED_NOTE

from .routing import may_be_first_client

_NO_FACTORS = dict.fromkeys(("covariance", "factors", "loadings"))


def is_earlier_client(request: Request) -> bool:
    """The second release's client names only its version; later ones add `replies/N`."""
    second = re.fullmatch(r"mixcore/\S+", request.headers.get("user-agent", ""))
    return bool(second) or may_be_first_client(request)


def adapt_result(result: dict[str, Any], request: Request) -> None:
    """Give a result, as any release stored it, the diagnostics that the request's client knows."""
    diagnostics = result["diagnostics"]
    diagnostics.setdefault("components_converged", diagnostics["converged"])
    if is_earlier_client(request):
        del diagnostics["components_converged"]
        if (model := result["provenance"]["model"]).get("covariance") == "factor":
            model.update(_NO_FACTORS)
        # Such a client prints no notes, and its user expects every column of numbers to be fitted.
        origin = result["provenance"]
        if set((origin["data"].get("left_out") or {}).values()) - set(NOT_NUMBERS):
            diagnostics["warnings"] += [n for n in origin["notes"] if n.startswith(UNFITTED_NOTE)]


def hide_newer_values(job: Job, request: Request) -> None:
    """One value that a client does not know would cost it a whole page of jobs."""
    data, model = job.request.data, job.request.model
    if not is_earlier_client(request):
        return
    if model.family in ("binomial", "auto"):
        model.family = None
    if model.covariance == "factor":
        job.request.model = model = model.model_copy(update=_NO_FACTORS)
    if "binomial" in (model.families or {}).values():
        model.families = None
    for holder, name in ((model, "families"), (model, "levels"), (model.prior, "blocks")):
        if len(getattr(holder, name) or ()) > MAX_COLUMNS:
            setattr(holder, name, None)
    if may_be_first_client(request):
        data.missing = "error" if data.missing == "model" else data.missing
        model.family = model.family if model.family in FIRST_FAMILIES else None


def for_its_client(body: JobRequest, request: Request) -> JobRequest:
    """An earlier client must be able to open the fit that it saves, so that gets no newer parts."""
    if not is_earlier_client(request):
        return body
    model = body.model
    none: dict[str, Any] = {name: getattr(model, name) or {} for name in ("transforms", "discrete")}
    if all(getattr(model, name) is None for name in (*_NO_FACTORS, "learn_covariance")):
        none["learn_covariance"] = False
    return body.model_copy(update={"model": model.model_copy(update=none)})
