"""Serves the API on a socket that is already listening."""

import logging
import socket
import sys

import uvicorn

from mixcore.jobs.keys import keys_required_on
from mixcore.jobs.logs import configure_logs
from mixcore.jobs.servers.schema import await_database, require_migrated
from mixcore.jobs.settings import Settings

from .app import create_app
from .backend import Backend

log = logging.getLogger("mixcore.api")


class _Server(uvicorn.Server):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        app = create_app(backend)
        super().__init__(
            uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                server_header=False,
                ws="none",
                # Longer than clients and proxies keep a connection, so that they close it first.
                timeout_keep_alive=75,
                timeout_graceful_shutdown=10,
            )
        )

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._backend.watcher.close()
        await super().shutdown(sockets)


def run(settings: Settings, listener: socket.socket) -> None:
    configure_logs(settings)
    backend = Backend(settings)
    await_database(backend.database)
    require_migrated(backend.database)
    host, port = listener.getsockname()[:2]
    backend.keyed = backend.transact(keys_required_on, host)
    # How long a thread may keep the GIL. A quick request has to wait for it many times.
    sys.setswitchinterval(0.001)
    log.info("API ready", extra={"host": host, "port": port, "keys_required": backend.keyed})
    _Server(backend).run([listener])
