"""The parts of a cluster, each as a command. They use the configured Postgres and Redis."""

import os
import socket
import tempfile
from importlib import import_module
from typing import Annotated

import typer

from mixcore.cli.listening import DEFAULT_HOST, DEFAULT_PORT, Host, Port, bind
from mixcore.cli.platforms import require_unix
from mixcore.runtime.cores import usable_cores
from mixcore.spec.errors import SetupError

Processes = Annotated[
    int | None, typer.Option(min=1, help="Worker processes.", show_default="one for each core")
]


def _has_temporary_folder() -> bool:
    try:
        return bool(tempfile.gettempdir())
    except FileNotFoundError:
        return False


def _prepare_process() -> None:
    require_unix()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    # Uploads and Celery's pool need temporary files. A read-only container still has /dev/shm.
    if not _has_temporary_folder():
        os.environ["TMPDIR"] = "/dev/shm"
    if not _has_temporary_folder():
        raise SetupError("There is no temporary folder to write in. Set TMPDIR to one.")


def api(
    host: Host = DEFAULT_HOST,
    port: Port = DEFAULT_PORT,
    descriptor: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Serve the HTTP API."""
    from mixcore.jobs.settings import load_settings

    _prepare_process()
    settings = load_settings()
    settings.required("database_url")
    listener = bind(host, port) if descriptor is None else socket.socket(fileno=descriptor)
    import_module("mixcore_api.main").run(settings, listener)


def worker(concurrency: Processes = None) -> None:
    """Run jobs. On SIGTERM it stores a checkpoint of its work and exits."""
    from mixcore.jobs.settings import load_settings

    _prepare_process()
    settings = load_settings()
    settings.required("database_url")
    run = import_module("mixcore_worker.main").run
    raise typer.Exit(run(settings, concurrency or usable_cores()))


def migrate() -> None:
    """Create the database's tables, or bring them up to date."""
    from mixcore.jobs.servers import schema
    from mixcore.jobs.servers.database import open_database
    from mixcore.jobs.settings import load_settings

    database = open_database(load_settings())
    schema.await_database(database)
    print("Migrated." if schema.migrate(database) else "The tables were up to date.")


def compile_kernels() -> None:
    """Compile every kernel now, so that no job waits for one."""
    from mixcore.inference import engine

    engine.compile_kernels(lambda message: print(message, flush=True))
