"""One line on a terminal that says what is going on. Short work, pipes and files get none."""

import math
import os
import shutil
import sys
import threading
import time
from types import TracebackType
from typing import Any

_DELAY, _INTERVAL = 0.7, 0.2  # seconds
_COMPILER_PAUSE = 1.0  # between two kernels
_BAR = 20


class _Compiler:
    """Listens to Numba, which tells when it compiles and keeps quiet when it loads from its cache."""

    def __init__(self) -> None:
        self._events: Any = None
        self._depth, self._ended = 0, -math.inf

    def is_busy(self) -> bool:
        events = sys.modules.get("numba.core.event")  # once the job has imported it
        if self._events is None and events is not None and hasattr(events, "register"):
            events.Listener.register(_Compiler)
            events.register("numba:compile", self)
            self._events = events
        return self._depth > 0 or time.monotonic() - self._ended < _COMPILER_PAUSE

    def notify(self, event: Any) -> None:
        self._depth = self._depth + 1 if event.is_start else max(self._depth - 1, 0)
        self._ended = time.monotonic()

    def stop_listening(self) -> None:
        if self._events is not None:
            self._events.unregister("numba:compile", self)


class Progress:
    """A thread redraws the line, so that the clock runs while Numba compiles."""

    def __init__(self, task: str = "Starting") -> None:
        self._task, self._share = task, None  # type: tuple[str, float | None]
        self._start, self._compiler = time.monotonic(), _Compiler()
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def show(self, task: str, share: float | None = None) -> None:
        self._task, self._share = task, share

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
        self._compiler.stop_listening()

    def _line(self) -> str:
        now, share = time.monotonic(), self._share
        bar = "" if share is None else f" [{'#' * round(_BAR * share):-<{_BAR}}] {share:4.0%}"
        note = " (compiling kernels, which later runs reuse)" if self._compiler.is_busy() else ""
        return f"{self._task}{bar} {now - self._start:.0f} s{note}"

    def _paint(self) -> None:
        width = 0
        while not self._done.wait(_INTERVAL if width else _DELAY):
            line = self._line()[: shutil.get_terminal_size().columns - 1]
            print("\r" + line.ljust(width), end="\r", file=sys.stderr, flush=True)
            width = len(line)
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)
