"""Child processes that end when their parent does, however it ends."""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mixcore.spec.errors import SetupError

_PR_SET_PDEATHSIG = 1
_LOG_BYTES = 20 * 2**20


def _dies_with_parent(by: signal.Signals) -> Callable[[], None] | None:
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, int(by))
        if os.getppid() != parent:
            os._exit(1)

    return arrange


@dataclass
class Child:
    """A child process. Start it from the main thread: Linux ends it with its parent thread."""

    name: str
    command: list[str]
    log: Path
    stop_signal: signal.Signals = signal.SIGTERM
    orphan_signal: signal.Signals = signal.SIGKILL
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    """More arguments for `subprocess.Popen`."""
    patience: float = 60
    """Seconds between the signal to stop and SIGKILL."""
    process: subprocess.Popen[bytes] = field(init=False)

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Ctrl-C then reaches only the parent, which stops its children in order.
                start_new_session=True,
                preexec_fn=_dies_with_parent(self.orphan_signal),
                **self.options,
            )

    @property
    def alive(self) -> bool:
        return hasattr(self, "process") and self.process.poll() is None

    def failure(self, what: str) -> SetupError:
        ending = "\n".join(self.log.read_text(errors="replace").splitlines()[-5:])
        return SetupError(f"{self.name} {what}. Its log, {self.log}, ends:\n{ending}")

    def wait_until(self, ready: Callable[[], bool], seconds: float = 300) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            if not self.alive or time.monotonic() > deadline:
                raise self.failure("did not start")
            time.sleep(0.02)

    def stop(self) -> None:
        if not self.alive:
            return
        self.process.send_signal(self.stop_signal)
        try:
            self.process.wait(self.patience)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def trim_log(self) -> None:
        with contextlib.suppress(OSError):
            if self.log.stat().st_size > _LOG_BYTES:
                shutil.copyfile(self.log, self.log.with_suffix(".old.log"))
                os.truncate(self.log, 0)
