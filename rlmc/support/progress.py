"""A progress bar that appears only once a loop has proved slow, and only if someone is watching."""

import sys
import threading
from collections.abc import Collection, Iterator
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")
PATIENCE = 2.0  # seconds


def progress(items: Collection[T], what: str) -> Iterator[T]:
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
