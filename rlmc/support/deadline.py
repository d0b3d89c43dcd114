"""The time that `solve_to` has left, for the long loops that run below it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter

from rlmc.support.compiled import COMPILING

_DEADLINE = ContextVar("deadline", default=inf)


def working_time() -> float:
    """Return the seconds on a clock that stands still while numba compiles.

    Compiling happens only once, so it counts neither against a deadline nor in an estimate.
    """
    return perf_counter() - COMPILING.seconds


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Set a deadline for the block. An outer deadline that is earlier still holds."""
    before = _DEADLINE.set(min(working_time() + seconds, _DEADLINE.get()))
    try:
        yield
    finally:
        _DEADLINE.reset(before)


def seconds_left() -> float:
    """Return the seconds until the deadline: negative after it, and infinite if there is none."""
    return _DEADLINE.get() - working_time()
