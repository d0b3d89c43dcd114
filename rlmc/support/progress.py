"""A progress bar, shown in a terminal or a notebook once a loop has proved slow."""

import sys
import threading
from collections.abc import Collection, Iterator
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")
# A loop that ends within this many seconds shows no bar, and does not import tqdm.
PATIENCE = 2.0


def progress(items: Collection[T], what: str) -> Iterator[T]:
    """Yield the items. `what` labels the bar, as in "steps"."""
    rest, deadline = iter(items), perf_counter() + PATIENCE
    for done, item in enumerate(rest, start=1):
        yield item
        if done < len(items) and perf_counter() > deadline:
            break
    else:
        return
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    watched &= threading.current_thread() is threading.main_thread()
    yield from tqdm(
        rest, what, len(items), initial=done, leave=False, mininterval=0.5, disable=not watched
    )
