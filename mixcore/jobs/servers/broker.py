"""The Celery app. A message says only "look for work": Postgres knows what there is."""

import logging
import re
import socket
import threading
from typing import Any

import redis
from celery import Celery
from kombu.exceptions import OperationalError
from kombu.utils.url import url_to_parts

from mixcore.jobs.servers.urls import escape_password
from mixcore.jobs.settings import Settings, drop_variables
from mixcore.spec.errors import SetupError

log = logging.getLogger("mixcore.broker")

QUEUE = "mixcore"
WAKE_TASK = "mixcore.wake"

_SCHEMES = ("redis://", "rediss://", "redis+socket://")
# Probes find a broker that vanished without closing its connections, in about 11 s.
_PROBES = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 15_000}
_PATIENCE = {
    "socket_connect_timeout": 2,
    "socket_timeout": 5,
    "socket_keepalive": True,
    "socket_keepalive_options": {
        getattr(socket, name): value for name, value in _PROBES.items() if hasattr(socket, name)
    },
}


def _broker_url(settings: Settings) -> str:
    url = escape_password(settings.required("broker_url"), path=r"\d*")
    try:
        path = url_to_parts(url).path or ""
        usable = url.startswith("redis+socket") or bool(re.fullmatch(r"/?\d*", path))
    except ValueError:
        # The parser's own message may quote a part of the password.
        usable = False
    if not (usable and url.startswith(_SCHEMES)):
        raise SetupError("MIXCORE_BROKER_URL should look like redis://:password@host:6379/0.")
    if url.startswith("rediss://") and "ssl_cert_reqs=" not in url:
        # Left to itself, Celery would accept any certificate.
        url += ("&" if "?" in url else "?") + "ssl_cert_reqs=required"
    return url


def create_celery(settings: Settings) -> Any:
    for name in drop_variables("CELERY_"):
        if "BROKER" in name:
            log.warning(f"{name} is ignored: the broker is set by MIXCORE_BROKER_URL")
    # Celery's only default fix-up would load any Django project that the environment names.
    app = Celery("mixcore", broker=_broker_url(settings), fixups=[])
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        # A late acknowledgement crashes the worker when the broker restarts; leases do its job.
        task_acks_late=False,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=30,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        # A failover makes the old broker read-only, which would otherwise end the worker.
        broker_channel_error_retry=True,
        broker_transport_options=_PATIENCE,
    )
    return app


class Waker:
    """Sends wake-ups from a thread, so that a slow or dead broker delays nobody.

    One that is lost does no harm: the sweeper sends more while shards wait.
    """

    def __init__(self, app: Any, queue: str = QUEUE) -> None:
        self._app = app
        self._queue = queue
        self._wanted = 0
        self._changed = threading.Condition()
        self._connection: Any = None
        threading.Thread(target=self._run, name="waker", daemon=True).start()

    def wake(self, processes: int) -> None:
        with self._changed:
            self._wanted += processes
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._wanted)
                wanted, self._wanted = self._wanted, 0
            # The first try may only find that the broker has restarted since the last.
            if not (self._send(wanted) or self._send(wanted)):
                log.warning("the broker is unreachable")

    def _send(self, wanted: int) -> bool:
        try:
            if self._connection is None:
                self._connection = self._app.connection_for_write()
                self._connection.ensure_connection(max_retries=0)
            # Messages that lie unread mean that nobody is idle, so more would only pile up.
            unread = self._connection.default_channel.client.llen(self._queue)
            for _ in range(wanted - unread):
                self._app.send_task(
                    WAKE_TASK, queue=self._queue, connection=self._connection, ignore_result=True
                )
        except Exception:
            log.debug("could not send a wake-up", exc_info=True)
            if self._connection is not None:
                self._connection.collect()
            self._connection = None
            return False
        return True


def broker_answers(app: Any) -> bool:
    try:
        with app.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            return bool(connection.default_channel.client.ping())
    except (OperationalError, redis.RedisError):
        return False
