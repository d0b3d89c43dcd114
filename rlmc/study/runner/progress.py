"""Show which cell is running: one live line in a terminal, an occasional line in a log."""

import sys
import threading
import time
from contextlib import suppress
from typing import Self


class Progress:
    """Reports on one notebook for the length of a `with` block."""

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
        while not self._finished.wait(0.5 if self._live else 15):
            self._show()

    def _show(self, last: bool = False) -> None:
        line = f"{self._title}: {self._status}, {self.seconds:.0f} s"
        if self._live:
            line, self._width = "\r" + line.ljust(self._width), len(line)
        with suppress(OSError):  # After SIGHUP the terminal is gone.
            print(line, end="\n" if last or not self._live else "", file=sys.stderr, flush=True)
