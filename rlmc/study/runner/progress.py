"""Show which cell is running: one live line in a terminal, an occasional line in a log."""

import sys
import threading
import time
from contextlib import suppress
from typing import Self

# The time between updates. In a log each update adds a line, so they are rare.
_TERMINAL_SECONDS = 0.5
_LOG_SECONDS = 15


class Progress:
    """Prints a task's status and elapsed time on standard error during a `with` block.

    `alone` says that no other task is printing, so that a terminal's line can be rewritten in
    place.
    """

    def __init__(self, title: str, alone: bool = True) -> None:
        self._status = "starting"
        self._title = title
        self._live = alone and sys.stderr.isatty()
        self._width = 0
        self._start = time.perf_counter()
        self._finished = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def report(self, status: str) -> None:
        """Set the status that the next update shows."""
        self._status = status

    def __enter__(self) -> Self:
        self._show()
        self._ticker.start()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._finished.set()
        self._ticker.join()
        self._status = f"{'stopped' if failure else 'done'}, {self._status}"
        self._show(last=True)

    def _tick(self) -> None:
        while not self._finished.wait(_TERMINAL_SECONDS if self._live else _LOG_SECONDS):
            self._show()

    def _show(self, last: bool = False) -> None:
        line = f"{self._title}: {self._status}, {self.seconds:.0f} s"
        if self._live:
            padded = line.ljust(self._width)  # The spaces erase the rest of the previous line.
            self._width = len(line)
            line = f"\r{padded}"
        with suppress(OSError):  # After SIGHUP the terminal is gone.
            print(line, end="\n" if last or not self._live else "", file=sys.stderr, flush=True)
