"""Watches a long loop. It shows a progress bar, and refuses work that would overrun by far."""

import sys
import threading
from collections.abc import Collection, Iterator
from time import perf_counter
from typing import TypeVar

from rlmc.support.deadline import Pace

T = TypeVar("T")
# A loop that ends within this many seconds shows no bar, and does not import tqdm.
PATIENCE = 2.0


def progress(
    items: Collection[T], what: str, *, later: float = 0.0, may_stop_early: bool = False
) -> Iterator[T]:
    """Yield the items. Under a deadline, raise `TooSlow` once their pace shows it to be hopeless.

    Args:
        what: labels the bar, as in "steps".
        later: the time of the work that must follow before there is an answer, as a multiple of
            this loop's time. It need only be right within a factor of 2 or 3.
        may_stop_early: whether the caller leaves the loop when time runs short. Its pace then says
            nothing about the time of an answer.
    """
    pace = Pace(len(items), later)
    for done, item in enumerate(_with_a_bar(items, what), start=1):
        yield item
        if not may_stop_early:
            pace.check(done)


def _with_a_bar(items: Collection[T], what: str) -> Iterator[T]:
    """Yield the items, and show a bar in a terminal or a notebook once they have proved slow."""
    rest, patient_until = iter(items), perf_counter() + PATIENCE
    for done, item in enumerate(rest, start=1):
        yield item
        if done < len(items) and perf_counter() > patient_until:
            break
    else:
        return
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    watched &= threading.current_thread() is threading.main_thread()
    yield from tqdm(
        rest, what, len(items), initial=done, leave=False, mininterval=0.5, disable=not watched
    )
