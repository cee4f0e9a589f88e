"""One line on a terminal that says what is going on. Short work, pipes and files get none."""

import os
import shutil
import sys
import threading
import time
from types import TracebackType

_DELAY, _INTERVAL, _SLOW = 0.7, 0.2, 4.0  # seconds
_BAR = 20


class Progress:
    """A thread redraws the line, so that the clock runs while Numba compiles."""

    def __init__(self, task: str = "Starting") -> None:
        self._task, self._share = task, None  # type: tuple[str, float | None]
        self._start = self._changed = time.monotonic()
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def show(self, task: str, share: float | None = None) -> None:
        self._task, self._share, self._changed = task, share, time.monotonic()

    def __enter__(self) -> "Progress":
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            self._painter.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._done.set()
        if self._painter.is_alive():
            self._painter.join()

    def _line(self) -> str:
        now, share = time.monotonic(), self._share
        bar = "" if share is None else f" [{'#' * round(_BAR * share):-<{_BAR}}] {share:4.0%}"
        compiling = now - self._changed > _SLOW
        return f"{self._task}{bar} {now - self._start:.0f} s" + " (a first run compiles)" * compiling

    def _paint(self) -> None:
        width = 0
        while not self._done.wait(_INTERVAL if width else _DELAY):
            line = self._line()[: shutil.get_terminal_size().columns - 1]
            print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
            width = len(line)
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)
