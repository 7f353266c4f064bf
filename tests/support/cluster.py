"""A cluster of real processes on this machine, each of which a test can kill and start again."""

import contextlib
import re
import signal
import socket
import time

import httpx
import psutil
from sqlalchemy import text

from mixcore.cli.embedded.children import Child
from mixcore.cli.embedded.home import Home
from mixcore.cli.embedded.servers import Postgres, Valkey
from mixcore.jobs import keys
from mixcore.jobs.servers import schema
from mixcore.jobs.servers.database import open_database
from mixcore.jobs.settings import Settings
from mixcore.spec.errors import SetupError
from tests.support.service import MIXCORE, Caller, environment, eventually, skip_without_servers


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_ready(url):
    with contextlib.suppress(httpx.TransportError):
        return httpx.get(f"{url}/readyz", trust_env=False).status_code == 200
    return False


def family(child):
    """A child's process and all its descendants."""
    process = psutil.Process(child.process.pid)
    return [process, *process.children(recursive=True)]


def signal_all(processes, number):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def kill(child):
    signal_all(family(child), signal.SIGKILL)
    child.process.wait()


class Cluster:
    """Postgres, a broker, APIs and workers of one process each. They share only two URLs."""

    def __init__(self, folder, *, apis=1, workers=1, migrated=True, **settings):
        skip_without_servers()
        self._home = Home(folder)
        try:
            self._start(apis, workers, migrated, settings)
        except BaseException:
            self._home.close()
            raise

    def _start(self, apis, workers, migrated, settings):
        home = self._home
        self.postgres = Postgres(home.folder / "postgres", home.runtime, home.log("postgres"))
        self.broker = Valkey(home.runtime, home.log("broker"))
        for server in (self.postgres, self.broker):
            home.children.append(server.child)
            server.start()
        self.settings = settings | {
            "database_url": self.postgres.url,
            "broker_url": self.broker.url,
        }
        self.database = open_database(Settings(database_url=self.postgres.url))
        if migrated:
            schema.migrate(self.database)
        self.urls, self.apis, self.workers = [], [], []
        for _ in range(apis):
            self.add_api()
        for _ in range(workers):
            self.add_worker()
        self.heal()

    def _part(self, mixcore, *arguments):
        name = f"{arguments[0]}-{len(self._home.children)}"
        options = {"env": environment(**self.settings)}
        part = Child(name, [*mixcore, *arguments], self._home.log(name), options=options)
        self._home.children.append(part)
        return part

    def add_api(self, mixcore=MIXCORE):
        """The next `heal` starts it. `mixcore` may be another release's command."""
        port = free_port()
        self.urls.append(f"http://127.0.0.1:{port}")
        self.apis.append(self._part(mixcore, "api", "--port", str(port)))

    def add_worker(self, mixcore=MIXCORE):
        """The same for a worker."""
        self.workers.append(self._part(mixcore, "worker", "--concurrency", "1"))

    def retire(self, part):
        """Stop an API or a worker with SIGTERM, for good."""
        part.stop()
        if part in self.apis:
            del self.urls[self.apis.index(part)]
        (self.apis if part in self.apis else self.workers).remove(part)

    def start_postgres(self):
        # For a moment after a kill, its old processes hold the shared memory.
        for _ in range(50):
            with contextlib.suppress(SetupError):
                return self.postgres.start()
            time.sleep(0.1)
        return self.postgres.start()

    def heal(self):
        """Start whatever is not running, and wait until all is well."""
        if not self.postgres.child.alive:
            self.start_postgres()
        if not self.broker.child.alive:
            self.broker.start()
        stopped = [part for part in (*self.apis, *self.workers) if not part.alive]
        for part in stopped:
            part.start()
        for part in stopped:
            last = f'"pid": {part.process.pid}, "message": "(API|worker) ready"'
            part.wait_until(lambda part=part, last=last: re.search(last, part.log.read_text()))
        for url in self.urls if self.workers else []:
            eventually(lambda url=url: is_ready(url))

    def sql(self, statement, **parameters):
        with self.database.begin() as connection:
            result = connection.execute(text(statement), parameters)
            return result.all() if result.returns_rows else result.rowcount

    def caller(self, owner, api=0):
        with self.database.begin() as connection:
            return Caller(self.urls[api], keys.create_key(connection, owner))

    def worker_with(self, pid):
        return next(
            worker
            for worker in self.workers
            if worker.alive and pid in [process.pid for process in family(worker)]
        )

    def logs(self):
        return "".join(part.log.read_text() for part in (*self.apis, *self.workers))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.database.dispose()
        for part in (*self.apis, *self.workers):
            if part.alive:
                kill(part)
        self._home.close()
