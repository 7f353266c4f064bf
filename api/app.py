"""Assembles the application."""

from typing import Any

from fastapi import FastAPI

from mixcore.inference.engine import RELEASE
from mixcore.spec.service import ProblemDetails

from . import datasets, jobs, operations, report, results, subsets
from .backend import Backend
from .errors import install_handlers
from .middleware import Envelope
from .pages import routes as pages

ROUTERS = (
    jobs.router,
    subsets.router,
    results.router,
    report.router,
    datasets.router,
    operations.router,
    pages.router,
)


class Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        components = document["components"]
        components["schemas"]["ProblemDetails"] = ProblemDetails.model_json_schema()
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}]
        return document


def create_app(backend: Backend) -> FastAPI:
    app = Application(
        title="mixcore",
        version=RELEASE,
        summary="Fits Bayesian mixture models.",
        lifespan=lambda _: backend.running(),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend = backend
    install_handlers(app)
    app.add_middleware(Envelope, backend=backend)
    for router in ROUTERS:
        app.include_router(router)
    return app
