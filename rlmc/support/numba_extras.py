"""The three things that the package asks of numba beyond its public interface.

None of them affects a result. Each looks for what it needs and does without it if a later numba has
moved it, at the cost of some speed, a notice, or an error on a full disk.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from threading import Lock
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
    """Counts the `seconds` of start-up: compiling kernels, loading compiled ones, and imports.

    It prints a notice when the first of the package's kernels starts to compile.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth, self._started = 0, 0.0  # start-ups may nest, and may overlap in threads
        self._guard, self._has_told = Lock(), False

    def listen(self) -> None:
        """Subscribe to numba's events. Without them the clock counts only `counting` blocks."""
        # numba holds its compiler's lock both to compile a function and to load one.
        handlers: dict[str, dict[str, Any]] = {
            "numba:compiler_lock": {"on_start": self._start, "on_end": self._end},
            "numba:compile": {"on_start": self._tell, "on_end": lambda *event: None},
        }
        with suppress(ImportError, AttributeError, TypeError, ValueError):
            events = import_module("numba.core.event")
            for kind, methods in handlers.items():
                events.register(kind, type("Listener", (events.Listener,), methods)())

    @contextmanager
    def counting(self) -> Iterator[None]:
        """Count the block, such as a slow import, as start-up."""
        self._start()
        try:
            yield
        finally:
            self._end()

    def _start(self, event: object = None) -> None:
        with self._guard:
            if not self._depth:
                self._started = perf_counter()
            self._depth += 1

    def _end(self, event: object = None) -> None:
        with self._guard:
            if self._depth == 1:
                self.seconds += perf_counter() - self._started
            self._depth = max(self._depth - 1, 0)

    def _tell(self, event: Any) -> None:
        if not self._has_told and _is_ours(event) and sys.stderr is not None:
            self._has_told = True
            print("rlmc: compiling for a few seconds; later runs reuse this.", file=sys.stderr)


def _is_ours(event: Any) -> bool:
    """Whether the function being compiled is one of the package's, and not a user's."""
    try:
        return bool(event.data["dispatcher"].py_func.__module__.startswith("rlmc."))
    except (AttributeError, KeyError, TypeError):
        return False
