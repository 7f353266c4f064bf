"""Running a stage's shards in this process, on threads. The kernels release the interpreter."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from threading import Event

from mixcore.kernels.parallel_pass import assist
from mixcore.runtime import packets
from mixcore.runtime.blas import one_thread
from mixcore.runtime.contract import Stage, run_slice
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.sharding import PIECE_SECONDS
from mixcore.spec.base import Ints

Progress = Callable[[float], None]

# A thread that finds no pass to help with sleeps for this long, rather than keep its core busy.
_NAP_SECONDS = 0.0005


class StageRun:
    """One stage's run on threads. The calling thread takes shards too, and reports progress.

    On a large table, a thread that has no shard helps with the passes of those that do.
    """

    def __init__(self, problem: Problem, stage: Stage, progress: Progress | None) -> None:
        self._problem, self._stage, self._progress = stage.problem or problem, stage, progress
        self._waiting = deque(enumerate(stage.shards))
        self._done, self._outputs = [0.0] * len(stage.shards), dict[int, Packet]()
        self._stopped = Event()
        self._pass_buffers: dict[int, Ints] = {}

    def outputs(self, cores: int) -> list[Packet]:
        others: list[Future[None]] = []

        def lead() -> None:
            # The others start after the first piece. Any long compilation is then this thread's,
            # and Ctrl-C can interrupt no other.
            useful = cores if len(self._problem.pass_buffer) else len(self._waiting)
            while len(others) < min(cores - 1, useful):
                others.append(pool.submit(self._work, self._problem.for_thread(), lambda: None))
            self._report()

        # The limit on BLAS is the process's, so it must outlast every thread's own.
        with one_thread(), ThreadPoolExecutor(max(cores - 1, 1)) as pool:
            try:
                self._work(self._problem, lead)
                while wait(others, PIECE_SECONDS).not_done:
                    self._report()
            finally:
                self._stopped.set()
        for other in others:
            other.result()
        return [self._outputs[index] for index in range(len(self._done))]

    def _report(self) -> None:
        if self._progress:
            before, after = self._stage.progress
            self._progress(before + (after - before) * sum(self._done) / len(self._done))

    def _work(self, problem: Problem, after_piece: Callable[[], None]) -> None:
        def keep_going(done: float) -> bool:
            self._done[index] = done
            after_piece()
            return not self._stopped.is_set()

        try:
            while not self._stopped.is_set():
                try:
                    index, shard = self._waiting.popleft()
                except IndexError:
                    break
                self._pass_buffers[index] = problem.pass_buffer
                # States pass through bytes as they do in the service, so both see the same values.
                state = packets.decode(packets.encode(shard.state))
                run_slice(problem, shard.task, state, keep_going)
                self._outputs[index], self._done[index] = packets.decode(packets.encode(state)), 1.0
                del self._pass_buffers[index]
            self._assist(problem.pass_buffer, after_piece)
        except BaseException:
            self._stopped.set()
            raise

    def _assist(self, own: Ints, after_piece: Callable[[], None]) -> None:
        while len(own) and self._pass_buffers and not self._stopped.is_set():
            until = time.monotonic() + PIECE_SECONDS
            while (pass_buffers := [*self._pass_buffers.values()]) and time.monotonic() < until:
                if not sum(assist(pass_buffer, own) for pass_buffer in pass_buffers):
                    time.sleep(_NAP_SECONDS)
            after_piece()
