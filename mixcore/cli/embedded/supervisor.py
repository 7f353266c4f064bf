"""Starts every part of the service, starts again any that dies, and stops them all."""

import contextlib
import http.client
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from mixcore.cli.embedded.children import Child
from mixcore.cli.embedded.home import Home
from mixcore.cli.embedded.servers import Valkey
from mixcore.cli.listening import address_of
from mixcore.jobs.keys import keys_required_on
from mixcore.jobs.presence import forget_workers
from mixcore.jobs.servers import schema
from mixcore.jobs.servers.database import open_database
from mixcore.jobs.settings import Settings, drop_variables

_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_MOST_DEATHS_A_MINUTE = 10
# Enough to store a checkpoint. A compilation or a long summary is not waited for.
_PATIENCE_SECONDS = 5


def supervise(
    settings: Settings, listener: socket.socket, workers: int, announce: Callable[[str], None]
) -> None:
    home = Home(settings.home)
    for ending in _ENDING_SIGNALS:
        # Under nohup SIGHUP is ignored, and must stay so.
        if ending != signal.SIGHUP or signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, _interrupt)
    try:
        _start(home, settings, listener, workers)
        threading.Thread(target=announce, args=[address_of(listener)], daemon=True).start()
        _keep_alive(home)
    except KeyboardInterrupt:
        with contextlib.suppress(OSError):
            print("Stopping. Unfinished jobs will go on at the next start.", file=sys.stderr)
    finally:
        home.close()


def _interrupt(*_: Any) -> None:
    for ending in _ENDING_SIGNALS:
        signal.signal(ending, signal.SIG_IGN)
    raise KeyboardInterrupt


def _start(home: Home, settings: Settings, listener: socket.socket, workers: int) -> None:
    if settings.database_url is None:
        drop_variables("PG")
    database_url = settings.database_url or home.start_postgres()
    database = open_database(settings.model_copy(update={"database_url": database_url}))
    schema.await_database(database)
    schema.migrate(database)
    with database.begin() as connection:
        keys_required_on(connection, listener.getsockname()[0])
        if settings.database_url is None:
            forget_workers(connection)
    database.dispose()

    broker_url = settings.broker_url
    if broker_url is None:
        valkey = Valkey(home.runtime, home.log("broker"))
        home.children.append(valkey.child)
        valkey.start()
        broker_url = valkey.url

    urls = {"MIXCORE_DATABASE_URL": database_url, "MIXCORE_BROKER_URL": broker_url}
    options = {"env": os.environ | urls}
    # -P: a folder called mixcore in the working directory is not this package.
    mixcore = [sys.executable, "-P", "-m", "mixcore.cli"]
    worker = Child(
        "The worker",
        [*mixcore, "worker", "--concurrency", str(workers)],
        home.log("worker"),
        options=options,
        patience=_PATIENCE_SECONDS,
    )
    api = Child(
        "The API",
        [*mixcore, "api", "--descriptor", str(listener.fileno())],
        home.log("api"),
        options=options | {"pass_fds": [listener.fileno()]},
        patience=_PATIENCE_SECONDS,
    )
    for child in (worker, api):
        home.children.append(child)
        child.start()
    home.note_children()
    worker.wait_until(lambda: not api.alive or _is_ready(listener))
    if not api.alive:
        raise api.failure("did not start")


def _is_ready(listener: socket.socket) -> bool:
    probe = http.client.HTTPConnection(address_of(listener).removeprefix("http://"), timeout=5)
    try:
        probe.request("GET", "/readyz")
        return probe.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        probe.close()


def _keep_alive(home: Home) -> None:
    deaths: dict[str, list[float]] = {child.name: [] for child in home.children}
    while True:
        time.sleep(1)
        for child in home.children:
            child.trim_log()
            if child.alive:
                continue
            now = time.monotonic()
            deaths[child.name] = [now, *(then for then in deaths[child.name] if now - then < 60)]
            if len(deaths[child.name]) > _MOST_DEATHS_A_MINUTE:
                raise child.failure("keeps stopping")
            print(f"{child.name} stopped; starting it again. See {child.log}", file=sys.stderr)
            child.start()
            home.note_children()
