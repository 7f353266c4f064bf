"""MIXCORE_HOME: the embedded database, the logs, and a note of what is running."""

import contextlib
import fcntl
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from sqlalchemy import Engine

from mixcore.cli.embedded.children import Child
from mixcore.cli.embedded.servers import Postgres, postgres_url
from mixcore.jobs.servers import schema
from mixcore.jobs.servers.database import open_database
from mixcore.jobs.settings import Settings, drop_variables
from mixcore.spec.errors import SetupError

_NOTE = "running.json"
_RUNTIME_PREFIX = "mixcore-"


class HomeInUse(SetupError):
    pass


def _read_note(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / _NOTE).read_text())
    except (FileNotFoundError, ValueError):
        return {}


class Home:
    """One process at a time holds a home. Closing it stops the children, last first."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.expanduser().absolute()
        self.children: list[Child] = []
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            (self.folder / "logs").mkdir(mode=0o700, exist_ok=True)
            self._lock = (self.folder / "lock").open("a")
        except OSError as error:
            raise SetupError(
                f"Cannot write in {self.folder}: {error.strerror}. Set MIXCORE_HOME to a folder."
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise HomeInUse(
                f"Another mixcore is using {self.folder}. Stop it, or set MIXCORE_HOME elsewhere."
            ) from None
        self._clear_leftovers()
        # A socket's path must be short, and the home's may be any length.
        self.runtime = Path(tempfile.mkdtemp(prefix=_RUNTIME_PREFIX, dir="/tmp"))
        self.runtime.chmod(0o711)
        # systemd's cleaner of /tmp leaves a locked folder alone.
        self._runtime_lock = os.open(self.runtime, os.O_RDONLY)
        fcntl.flock(self._runtime_lock, fcntl.LOCK_EX)
        self.note_children()

    def log(self, name: str) -> Path:
        return self.folder / "logs" / f"{name}.log"

    def start_postgres(self) -> str:
        postgres = Postgres(self.folder / "postgres", self.runtime, self.log("postgres"))
        self.children.append(postgres.child)
        postgres.start()
        self.note_children()
        return postgres.url

    def note_children(self) -> None:
        processes = []
        for child in self.children:
            with contextlib.suppress(psutil.NoSuchProcess):
                if child.alive:
                    born = psutil.Process(child.process.pid).create_time()
                    processes.append([child.process.pid, born, child.orphan_signal])
        draft = self.folder / f"{_NOTE}.new"
        draft.write_text(json.dumps({"runtime": str(self.runtime), "processes": processes}))
        draft.replace(self.folder / _NOTE)

    def _clear_leftovers(self) -> None:
        """End the children that a killed `serve` left running or still stopping."""
        note = _read_note(self.folder)
        for pid, born, orphan_signal in reversed(note.get("processes", [])):
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(pid)
                # The time of birth tells our child from a later process with its id.
                if process.create_time() == born:
                    process.send_signal(orphan_signal)
                    deadline = time.monotonic() + 60
                    while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                        time.sleep(0.02)
        runtime = Path(note.get("runtime", ""))
        if runtime.name.startswith(_RUNTIME_PREFIX):
            shutil.rmtree(runtime, ignore_errors=True)

    def close(self) -> None:
        for child in reversed(self.children):
            child.stop()
        shutil.rmtree(self.runtime, ignore_errors=True)
        (self.folder / _NOTE).unlink(missing_ok=True)
        os.close(self._runtime_lock)
        self._lock.close()


@contextlib.contextmanager
def reachable_database(settings: Settings) -> Iterator[Engine]:
    """The configured database; or a running `serve`'s; or the embedded one, started meanwhile."""
    with contextlib.ExitStack() as stack:
        url, started = settings.database_url, False
        if url is None:
            drop_variables("PG")
            try:
                home = stack.enter_context(contextlib.closing(Home(settings.home)))
                url, started = home.start_postgres(), True
            except HomeInUse:
                url = postgres_url(Path(_read_note(settings.home.expanduser()).get("runtime", "")))
        database = open_database(settings.model_copy(update={"database_url": url}))
        stack.callback(database.dispose)
        schema.await_database(database)
        if started:
            schema.migrate(database)
        schema.require_migrated(database)
        yield database
