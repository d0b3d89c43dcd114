"""Shares large Bellman steps and batches of paths among the cores, and keeps BLAS to one core.

The matrices here are small. A second BLAS thread gains nothing on them, and costs up to ten times
the run time when another process holds its core.
"""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Thread
from typing import ParamSpec, TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads the BLAS that kernels call, so that it is found too)
from threadpoolctl import ThreadpoolController

# A thread that gets fewer comparisons than this costs more to wake than it saves.
WORTH_A_THREAD = 4_000_000

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def serial_blas(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a function so that BLAS uses a single thread while it runs."""

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with _blas().limit(limits=1):
            return function(*args, **kwargs)

    return limited


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this process's thread pool.

    `process` is its id, and keys the cache, since a forked child inherits no threads.
    """
    return ThreadPoolExecutor(thread_name_prefix="rlmc")


def _cores() -> int:
    return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


def _threads_for(work: float) -> int:
    return max(min(_cores(), int(work // WORTH_A_THREAD)), 1)


def on_all_cores(work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Yield `work(item)` for each item in order, as `map` does. The calls must share no state."""
    if min(_cores(), len(items)) <= 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(_cores(), "rlmc") as pool:
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(cancel_futures=True)  # after an error or an interruption


def in_background(work: Callable[[], R]) -> Callable[[], R]:
    """Start `work` on another core, and return a function that waits for its result.

    With a single core, that function does the work when it is called.
    """
    if _cores() == 1:
        return work
    result: Future[R] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    Thread(target=run, name="rlmc", daemon=True).start()  # an interruption need not wait for it
    return result.result


def in_parts(fill: Callable[[int, int], None], rows: int, work: float) -> None:
    """Split `rows` rows into ranges, and call `fill(first, stop)` for each on a thread of its own.

    `work` estimates the total number of comparisons, which decides how many threads are worth
    starting. Each row is computed whole by one thread, so the result does not depend on the number
    of threads.
    """
    parts = _threads_for(work)
    if parts == 1:
        fill(0, rows)
        return
    ranges = [(rows * k // parts, rows * (k + 1) // parts) for k in range(parts)]
    others = [_pool(os.getpid()).submit(fill, *own) for own in ranges[1:]]
    fill(*ranges[0])
    for other in others:
        other.result()
