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


def progress(items: Collection[T], what: str, later: float | None = None) -> Iterator[T]:
    """Yield the items. `what` labels the bar, as in "steps".

    Args:
        later: given for a loop that cannot be cut short. It is the time of the work that must still
            follow before there is an answer, as a multiple of this loop's time. Under a deadline,
            such a loop raises `TooSlow` as soon as its pace shows the answer to be out of reach.
    """
    pace = None if later is None else Pace(len(items), later)
    for done, item in enumerate(_with_a_bar(items, what), start=1):
        yield item
        if pace is not None:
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
