"""Hand out runs, and yield their outcomes as they finish. Closing a pool kills its kernels."""

import asyncio
import logging
import sys
import uuid
import warnings
from collections.abc import Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any

from rlmc.study.errors import InputError, StudyError
from rlmc.study.sweeps.runs import RunOutcome, SweepRun, differences, software

FinishedRuns = Generator[tuple[SweepRun, RunOutcome], None, None]
_PATIENCE = 5  # Seconds for a scheduler to answer.


def local(
    runs: list[SweepRun], contents: dict[str, bytes], cell_timeout: int, workers: int
) -> FinishedRuns:
    """Do the runs on this machine, `workers` at a time, and yield each as it finishes.

    Every kernel is a process of its own, so the workers need only be threads.
    """
    # Jupyter takes seconds to import, and a sweep with every run done needs none of it.
    from rlmc.study.sweeps.worker import perform, stop

    token = uuid.uuid4().hex
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {pool.submit(perform, run, contents, cell_timeout, token): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], _outcome(future)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop(token)
        pool.shutdown()


def cluster(
    runs: list[SweepRun], contents: dict[str, bytes], cell_timeout: int, address: str
) -> FinishedRuns:
    """Do the runs on the Dask cluster at `address`, and yield each as it finishes.

    If a worker is lost, Dask gives its runs to another.
    """
    client = _connect(address)
    token = uuid.uuid4().hex
    import distributed

    from rlmc.study.sweeps.worker import perform, stop

    try:
        _check_workers(client, runs[0].software)
        # Each file is a task, sent once. Scattered data would be lost with its worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            needed = {digest for run in runs for digest in run.files.values()}
            sent = {d: client.submit(bytes, contents[d], key=f"file-{d}-{token}") for d in needed}
        futures = {}
        for number, run in enumerate(runs):
            files = {d: sent[d] for d in run.files.values()}
            key = f"run-{token}-{number}"
            futures[client.submit(perform, run, files, cell_timeout, token, key=key)] = run
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], _outcome(future)
            future.release()
    except CancelledError:
        raise StudyError(f"The scheduler at {address} went away, or cancelled the runs.") from None
    finally:
        # Dask cannot interrupt a task, so each worker is told to kill this sweep's kernels.
        with suppress(Exception):  # The scheduler may be gone.
            client.sync(client.run, stop, token, on_error="ignore", callback_timeout=_PATIENCE)
        with suppress(Exception):
            client.close(timeout=_PATIENCE)


def _outcome(future: Any) -> RunOutcome:
    """Return a finished future's outcome. An error on the worker becomes a failed outcome."""
    try:
        return future.result()
    except CancelledError:
        raise
    except Exception as error:  # A full disk, or a run that crashes every worker that tries it.
        return RunOutcome(failure=f"failed on its worker: {type(error).__name__}: {error}")


def _connect(address: str) -> Any:
    """Return a Dask client, or raise `InputError` if no scheduler answers at `address`."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with `pip install distributed`, here and on the "
            "cluster, or leave --scheduler out to run on this machine."
        ) from None
    for name in ("distributed", "distributed.client"):  # They log each error before raising it.
        logging.getLogger(name).setLevel(logging.CRITICAL)

    async def greet() -> None:
        """Check that a scheduler answers. A client would wait for ever on an open, silent port."""
        security = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address, connection_args=security) as scheduler:
            if (await scheduler.identity())["type"] != "Scheduler":
                raise ValueError("that is a worker")

    try:
        asyncio.run(asyncio.wait_for(greet(), _PATIENCE))
        return distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except Exception as error:
        cause = str(error) or f"waited {_PATIENCE} s"
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({cause}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None


def _check_workers(client: Any, ours: dict[str, str]) -> None:
    """Refuse a cluster whose workers have another rlmc or other libraries than this machine.

    A worker that joins later is checked by each run that it takes.
    """
    remedy = "Install the same rlmc and libraries there as here, and restart the workers."
    try:
        found = client.run(software)
    except Exception as error:
        raise InputError(f"The cluster's workers cannot run rlmc ({error}). {remedy}") from None
    problems = [
        f"The worker at {worker} has {changed}."
        for worker, theirs in sorted(found.items())
        if (changed := differences(ours, theirs))
    ]
    if problems:
        raise InputError("\n".join([*problems, remedy]))
    if not found:
        print("rlmc: the cluster has no workers yet. Waiting for one.", file=sys.stderr)
