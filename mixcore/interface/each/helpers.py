"""Processes that fit subsets for `fit_each`. Small fits hold the GIL, so threads gain nothing.

Each is a fresh interpreter that runs this module and trades packets over its standard streams.
Unlike `multiprocessing`, that neither imports the caller's script again nor pickles anything.
"""

import contextlib
import logging
import os
import signal
import struct
import subprocess
import sys
from collections.abc import Callable
from typing import IO

import numpy as np
import psutil

from mixcore.data.subsets import Subsets
from mixcore.inference.engine import Posterior, Problem
from mixcore.interface.each.fitting import Batch, Ended, advance, subset_error
from mixcore.interface.files.saved import decode_observations, encode_observations
from mixcore.runtime.cores import start_module
from mixcore.runtime.packets import Packet, decode, encode
from mixcore.spec.errors import InputError
from mixcore.spec.request import FitSettings
from mixcore.spec.subsets import GroupFit

log = logging.getLogger("mixcore")

_LENGTH = struct.Struct("<Q")


class Stop(BaseException):
    """Ends the work on a subset without being taken for that subset's failure."""


def fit_subset(batch: Batch, index: int, on_step: Callable[[], None]) -> Ended:
    """`on_step` is called about ten times a second, and may raise `Stop`."""

    def keep_going() -> bool:
        on_step()
        return True

    try:
        settings, observations = batch.resolved(index)
        outcome = advance(Problem(observations, settings), {}, keep_going)
        assert outcome is not None
        return batch.succeeded(index, outcome, observations)
    except Exception as error:
        if not isinstance(error, InputError):
            log.exception("the fit of a subset failed")
        return batch.failed(index, subset_error(error))


class Helper:
    """A process that fits subsets. Its methods raise EOFError or OSError once it has gone."""

    def __init__(self) -> None:
        self._process = start_module([__name__, str(os.getpid())], subprocess.PIPE)
        assert self._process.stdin
        assert self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout

    def await_start(self) -> None:
        _receive(self._replies)

    def fit(self, batch: Batch, index: int) -> Ended:
        subset, settings = batch.subsets.only(index), batch.settings.model_dump(mode="json")
        _send(self._requests, {"subset": subset.to_packet(), "settings": settings})
        reply = _receive(self._replies)
        entry = GroupFit.model_validate_json(reply["entry"]).model_copy(update={"index": index})
        if entry.error:
            return Ended(entry)
        observations = decode_observations(reply["observations"].tobytes())
        return Ended(entry, (Posterior.from_packet(reply["posterior"]), observations))

    def kill(self) -> None:
        """End the process. Any thread may call this."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        """End the process and close its pipes. Only the thread that uses it may call this."""
        self.kill()
        self._replies.close()
        with contextlib.suppress(OSError):
            self._requests.close()


def _send(stream: IO[bytes], packet: Packet) -> None:
    content = encode(packet)
    stream.write(_LENGTH.pack(len(content)))
    stream.write(content)
    stream.flush()


def _receive(stream: IO[bytes]) -> Packet:
    def read(size: int) -> bytes:
        if len(content := stream.read(size)) < size:
            raise EOFError
        return content

    return decode(read(*_LENGTH.unpack(read(_LENGTH.size))))


def _serve(caller: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a library prints must not land among the packets.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def stop_if_orphaned() -> None:
        if not psutil.pid_exists(caller):
            raise Stop

    with contextlib.suppress(EOFError, BrokenPipeError, Stop):
        _send(replies, {})
        while True:
            request = _receive(sys.stdin.buffer)
            settings = FitSettings.model_validate(request["settings"])
            batch = Batch(Subsets.from_packet(request["subset"]), settings)
            ended = fit_subset(batch, 0, stop_if_orphaned)
            reply: Packet = {"entry": ended.entry.model_dump_json()}
            if ended.contents:
                posterior, observations = ended.contents
                reply["posterior"] = posterior.to_packet()
                reply["observations"] = np.frombuffer(encode_observations(observations), np.uint8)
            _send(replies, reply)
    os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
