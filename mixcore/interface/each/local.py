"""`fit_each`: one fit for each subset, in the calling process and its helpers."""

import contextlib
import threading
import time
from collections import deque
from typing import Any, Unpack

from numba.core import event

from mixcore.data.levels import Coding
from mixcore.data.subsets import Subsets
from mixcore.display.progress import Bar, Progress, progress_bar
from mixcore.interface import arguments
from mixcore.interface.arguments import FitOptions
from mixcore.interface.each.fits import Fits
from mixcore.interface.each.fitting import Batch, Ended, subset_error
from mixcore.interface.each.helpers import Helper, Stop, fit_subset
from mixcore.interface.each.splitting import FrameColumns, check_arguments
from mixcore.interface.library import CompileNotice, InMemory
from mixcore.runtime.cores import checked_cores
from mixcore.spec.phrasing import PYTHON, errors_in
from mixcore.spec.result import Result
from mixcore.spec.subsets import GroupError

# A helper takes some seconds to start, which is wasted on work that ends sooner.
_SECONDS_ALONE = 0.5
_WAIT_SECONDS = 0.02
_LOST = GroupError(
    code="worker_lost",
    message="The process that was fitting it ended. It may have run out of memory: try fewer "
    "cores, draws, components or rows.",
)


def fit_each(
    data: Any,
    by: str,
    *,
    cores: int | None = None,
    progress: Progress = None,
    **options: Unpack[FitOptions],
) -> Fits:
    """Fit a mixture to the rows with each value in the column `by` of a frame or a file.

    The options are those of `fit`. `cores` is how many to use, by default all; it never changes a
    result. A subset that cannot be fitted fails alone, and is listed in `failures`.
    """
    with errors_in(PYTHON, data):
        settings, reading, values = arguments.settings_of(options), None, None
        coding, cores = Coding.of(settings.model), checked_cores(cores)
        check_arguments(by, options)
        if arguments.is_file(data):
            table = arguments.table_of(data, options)
            choices, reading = arguments.table_choices(options), table.reading
        else:
            frame = FrameColumns.of(data, by, options)
            table, choices, values = frame.table, frame.choices, frame.values
        choices = choices | {"missing": options.get("missing")}
        batch = Batch.of(Subsets.of(table, by, choices, coding), settings)
        batch.try_out()
    with progress_bar(progress) as bar, event.install_listener("numba:compile", CompileNotice(bar)):
        ended = _Crew(batch, cores, bar).run()

    def source(index: int, result: Result) -> InMemory:
        contents = ended[index].contents
        assert contents
        return InMemory(result, *contents)

    assert batch.settings.seed is not None
    entries = [each.entry for each in ended]
    return Fits(batch.subsets.by, batch.settings.seed, entries, source, values, reading)


class _Crew:
    """The calling thread fits subsets, and so does a helper for each other core."""

    def __init__(self, batch: Batch, cores: int, bar: Bar) -> None:
        self._batch, self._cores, self._bar = batch, cores, bar
        self._waiting = deque(range(len(batch.subsets)))
        self._ended: dict[int, Ended] = {}
        self._helpers: list[Helper] = []
        self._recruit_at: float | None = time.monotonic() + _SECONDS_ALONE
        self._lock = threading.Lock()
        """Held to start a helper or to drop the waiting subsets, so that none starts too late."""

    def run(self) -> list[Ended]:
        count = len(self._batch.subsets)
        try:
            while len(self._ended) < count:
                if (index := self._take()) is None:
                    time.sleep(_WAIT_SECONDS)
                else:
                    self._ended[index] = fit_subset(self._batch, index, self._step)
                self._step()
        except Stop as stop:
            raise stop.args[0] from None
        finally:
            with self._lock:
                self._waiting.clear()
            for helper in self._helpers:
                helper.kill()
        self._bar.advance(1.0)
        return [self._ended[index] for index in range(count)]

    def _take(self) -> int | None:
        with contextlib.suppress(IndexError):
            return self._waiting.popleft()
        return None

    def _step(self) -> None:
        try:
            self._bar.advance(len(self._ended) / len(self._batch.subsets))
        except Exception as error:
            raise Stop(error) from None
        if self._recruit_at is not None and time.monotonic() >= self._recruit_at:
            self._recruit_at = None
            for _ in range(min(self._cores - 1, len(self._waiting))):
                threading.Thread(target=self._keep_helper_busy, daemon=True).start()

    def _keep_helper_busy(self) -> None:
        """Feed a helper, and replace it if it dies. If none can start, the others do the work."""
        with contextlib.suppress(EOFError, OSError):
            while helper := self._new_helper():
                with contextlib.closing(helper):
                    helper.await_start()
                    self._feed(helper)

    def _new_helper(self) -> Helper | None:
        with self._lock:
            if not self._waiting:
                return None
            self._helpers.append(Helper())
            return self._helpers[-1]

    def _feed(self, helper: Helper) -> None:
        while (index := self._take()) is not None:
            try:
                self._ended[index] = helper.fit(self._batch, index)
            except Exception as error:
                lost = isinstance(error, EOFError | OSError)
                self._ended[index] = self._batch.failed(
                    index, _LOST if lost else subset_error(error)
                )
                return
