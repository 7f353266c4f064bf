"""A progress bar that works alike in a terminal and in a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

Progress = bool | Callable[[float], None] | None
_WIDTH = 30


@dataclass
class Bar:
    listener: Callable[[float], None] | None
    visible: bool
    _done: float = 0.0
    _line: str = ""

    def advance(self, done: float, state: str = "fitting") -> None:
        self._done = done
        if self.listener:
            self.listener(done)
        self.say(state)

    def say(self, state: str) -> None:
        filled = round(_WIDTH * self._done)
        self.show(f"[{'#' * filled:.<{_WIDTH}}] {self._done:4.0%} {state}")

    def show(self, line: str) -> None:
        if self.visible and line != self._line:
            end = "" if line else "\r"
            print(f"\r{line:{max(len(self._line), 1)}}", end=end, file=sys.stderr, flush=True)
            self._line = line


@contextmanager
def progress_bar(progress: Progress) -> Iterator[Bar]:
    """Yield a progress bar, and erase it at the end.

    If `progress` is None, the bar shows only in a terminal or a notebook. If it is a function, that
    is called with the share done, and no bar shows.
    """
    watched = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
    visible = watched if progress is None else progress is True
    bar = Bar(progress if callable(progress) else None, visible)
    try:
        bar.say("starting")
        yield bar
    finally:
        bar.show("")
