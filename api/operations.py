"""Routes for those who run the service."""

from anyio.to_thread import run_sync
from fastapi import APIRouter, Depends, Response
from fastapi.responses import PlainTextResponse
from sqlalchemy import select

from mixcore.inference.engine import RELEASE
from mixcore.jobs.presence import live_processes
from mixcore.jobs.servers.broker import broker_answers
from mixcore.spec.service import Health

from .auth import authenticate
from .backend import Service
from .errors import RETRY_SOON, Refusal, documented
from .metrics import render_metrics

router = APIRouter(tags=["operations"], responses=documented(403, 503))


@router.get("/healthz", openapi_extra={"security": [{}]})
async def health() -> Health:
    """This process is alive."""
    return Health(status="alive", release=RELEASE)


@router.get("/acceptz", openapi_extra={"security": [{}]})
async def acceptance(backend: Service) -> Health:
    """A job would be taken and kept: Postgres takes writes. This is the probe for a balancer."""
    await backend.query(lambda connection: connection.execute(select(1)))
    return Health(status="accepting", release=RELEASE)


@router.get("/readyz", openapi_extra={"security": [{}]})
async def readiness(backend: Service) -> Health:
    """A job would be taken and run: Postgres and the broker answer, and a worker is alive."""
    if not await backend.query(live_processes, backend.settings):
        raise Refusal(503, "No worker is running. Start one with `mixcore worker`.", RETRY_SOON)
    if not await run_sync(broker_answers, backend.celery):
        raise Refusal(503, "The broker is unreachable. Jobs are kept until it is back.", RETRY_SOON)
    return Health(status="ready", release=RELEASE)


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    dependencies=[Depends(authenticate)],
    responses=documented(401),
)
async def metrics(backend: Service) -> Response:
    """Prometheus metrics. They name no owner and no job."""
    content = await backend.query(render_metrics, backend.settings)
    return Response(content, media_type="text/plain; version=0.0.4")
