"""The time that `solve_to` has left, for the long loops that run below it.

Work that can be skipped stops when `seconds_left` runs low. The work of a first answer cannot be
skipped, and may overrun. Its loops report their `Pace`, so that a hopeless case is refused early.

A deadline holds only in the thread that set it. That thread's loop over the other threads' results
keeps the pace for them.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter
from typing import NamedTuple

from rlmc.support.compiled import COMPILING

# A first answer may take twice the time allowed, and this many seconds more. So an ordinary problem
# is answered however little time is allowed, even on a busy machine.
GRACE = 30.0
# A loop's pace is measured over laps of at least this many seconds, and of at least one item.
LAP = 0.25
# The fastest of this many laps counts, since an import or a first call may delay one or two.
LAPS = 3
# Two laps will do if each took this many seconds, which is more than such a delay.
LONG_LAP = 1.5


class TooSlow(TimeoutError, ValueError):
    """The work that cannot be skipped would take far longer than the time allowed.

    Attributes:
        estimate: the seconds that a first answer would take, to within a factor of about 3.
        allowed: the seconds that were allowed.
    """

    def __init__(self, estimate: float, allowed: float) -> None:
        super().__init__(estimate, allowed)
        self.estimate, self.allowed = estimate, allowed

    def __str__(self) -> str:
        rounded = float(f"{self.estimate:.2g}")
        return (
            f"A first answer would take about {_duration(rounded)}, far more than the "
            f"{self.allowed:g} s allowed. Allow seconds={rounded:.0f} or more (--seconds on the "
            "command line). Or make the problem smaller: take fewer or longer steps, merge similar "
            "stores, or give a Markov chain fewer states. Continuous controls are searched, which "
            "is slow, unless they are declared linear=True; Finite controls need no search either."
        )


class _Deadline(NamedTuple):
    """The `seconds` that are allowed from the working time `start`."""

    start: float
    seconds: float
    refuses: bool = True  # whether to raise `TooSlow`

    @property
    def end(self) -> float:
        return self.start + self.seconds


_NO_DEADLINE = _Deadline(0.0, inf)
_DEADLINE = ContextVar("deadline", default=_NO_DEADLINE)


def working_time() -> float:
    """Return the seconds on a clock that stands still while numba compiles or loads a kernel.

    That happens only once, so it counts neither against a deadline nor in an estimate.
    """
    return perf_counter() - COMPILING.seconds


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Set a deadline for the block. An outer deadline that is earlier still holds."""
    new, outer = _Deadline(working_time(), seconds), _DEADLINE.get()
    with _under(new if new.end < outer.end else outer):
        yield


@contextmanager
def to_the_end() -> Iterator[None]:
    """Let the block's loops finish however late, because an answer would otherwise be lost."""
    with _under(_DEADLINE.get()._replace(refuses=False)):
        yield


def seconds_left() -> float:
    """Return the seconds until the deadline: negative after it, and infinite if there is none."""
    return _DEADLINE.get().end - working_time()


class Pace:
    """Extrapolates the time of a loop that cannot be skipped.

    Args:
        items: the number of items in the loop.
        later: the time of the work that must follow the loop, as a multiple of the loop's own.
    """

    def __init__(self, items: int, later: float) -> None:
        self._items, self._later, self._deadline = items, later, _DEADLINE.get()
        self._lap_start, self._done_before = working_time(), 0
        self._laps: deque[_Lap] = deque(maxlen=LAPS)

    @property
    def laps(self) -> int:
        """How many laps the estimate rests on: at most `LAPS`."""
        return len(self._laps)

    def check(self, done: int) -> None:
        """Note that `done` items are finished, and raise `TooSlow` if the rest is hopeless."""
        now, deadline, laps = working_time(), self._deadline, self._laps
        if now - self._lap_start < LAP:
            return
        laps.append(_Lap(now - self._lap_start, done - self._done_before))
        self._lap_start, self._done_before = now, done
        if len(laps) < LAPS and sum(lap.seconds >= LONG_LAP for lap in laps) < 2:
            return
        per_item = min(lap.seconds / lap.items for lap in laps)
        to_come = per_item * (self._items - done + self._later * self._items)
        whole = now - deadline.start + to_come
        # Near its end an answer is worth waiting for, however late it is.
        if deadline.refuses and whole > 2 * deadline.seconds + GRACE and to_come > GRACE / 2:
            raise TooSlow(whole, deadline.seconds)


class _Lap(NamedTuple):
    seconds: float
    items: int


@contextmanager
def _under(deadline: _Deadline) -> Iterator[None]:
    before = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(before)


def _duration(seconds: float) -> str:
    """Write a time in the largest unit of which it has at least two."""
    for name, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {name}"
    return f"{seconds:.0f} seconds"
