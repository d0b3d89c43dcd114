"""The three things that the package asks of numba beyond its public interface.

None of them affects a result. Each looks for what it needs and does without it if a later numba has
moved it, at the cost of some speed, a notice, or an error on a full disk.
"""

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any


def known_options(options: Mapping[str, object]) -> dict[str, object]:
    """Return those of the undocumented compiler `options` that the installed numba knows.

    numba raises an error on an option that it does not know.
    """
    try:
        known = import_module("numba.core.cpu").CPUTargetOptions
    except (ImportError, AttributeError):
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


def ignore_cache_failures(compiled: Any, name: str) -> None:
    """Let the kernel called `name` run on if its cache cannot be written, as on a full disk."""
    try:
        cache = compiled._cache
        save: Callable[..., None] = cache.save_overload
        folder = Path(cache.cache_path)
    except (AttributeError, TypeError):
        return

    def save_or_forget(*args: object, **kwargs: object) -> None:
        try:
            save(*args, **kwargs)
        except OSError:
            # numba writes the index first, and that may now point at the code of an older source.
            with suppress(OSError):
                for index in folder.glob(f"*.{name}-*.nbi"):
                    index.unlink()

    with suppress(AttributeError):
        cache.save_overload = save_or_forget


class CompileClock:
    """Counts the `seconds` that the package's kernels take to compile.

    It prints a notice when the first compilation starts.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts: list[float] = []  # one kernel's compilation may start another's

    def listen(self) -> None:
        """Subscribe to numba's events. Without them the clock stays at 0."""
        with suppress(ImportError, AttributeError, TypeError, ValueError):
            events = import_module("numba.core.event")
            methods = {"on_start": self._start, "on_end": self._end}
            events.register("numba:compile", type("Listener", (events.Listener,), methods)())

    def _start(self, event: Any) -> None:
        if self._starts:
            self._starts.append(perf_counter())
        elif _is_ours(event):
            if not self.seconds and sys.stderr is not None:
                print("rlmc: compiling for a few seconds; later runs reuse this.", file=sys.stderr)
            self._starts.append(perf_counter())

    def _end(self, event: Any) -> None:
        if self._starts:
            started = self._starts.pop()
            if not self._starts:
                self.seconds += perf_counter() - started


def _is_ours(event: Any) -> bool:
    """Whether the function being compiled is one of the package's, and not a user's."""
    try:
        return bool(event.data["dispatcher"].py_func.__module__.startswith("rlmc."))
    except (AttributeError, KeyError, TypeError):
        return False
