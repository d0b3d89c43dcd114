"""Do one run in a fresh kernel and a scratch folder, the same way here and on a cluster."""

import os
import signal
import site
import tempfile
from pathlib import Path

from rlmc.study.errors import StudyError
from rlmc.study.runner.execute import Executor
from rlmc.study.sweeps.runs import NOTEBOOK, PACKAGE, RunOutcome, SweepRun, differences, software

# Each kernel gets one thread in each of these libraries, since a sweep runs a kernel on every core.
_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
_ENVIRONMENT = {f"{pool}_NUM_THREADS": "1" for pool in _POOLS} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONHASHSEED": "0",  # The order of a set must not depend on who started the kernel.
}

# A cluster's worker may serve several sweeps at once, so each sweep is identified by a token.
_running: dict[Executor, str] = {}  # The token of each running executor's sweep.
_stopped: set[str] = set()  # The tokens of the sweeps that were stopped.


def perform(run: SweepRun, contents: dict[str, bytes], cell_timeout: int, token: str) -> RunOutcome:
    """Execute the run's notebook in a scratch folder, and return its tables or why it failed.

    `contents` holds the run's files by digest, and `token` identifies the sweep for `stop`.
    """
    with tempfile.TemporaryDirectory(prefix="rlmc-sweep-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        for folder in ("params", run.home):
            (scratch / folder).mkdir(parents=True)
        for path, digest in run.files.items():
            (scratch / path).parent.mkdir(parents=True, exist_ok=True)
            (scratch / path).write_bytes(contents[digest])
        executed = scratch / "executed.ipynb"
        executor = Executor(cell_timeout, cwd=scratch / run.home, env=_environment())
        _running[executor] = token
        try:
            if token in _stopped:
                executor.stop(signal.SIGINT)
            _check_software(run)
            _execute(executor, run, scratch, executed)
            _check_software(run)  # The code may have been edited while the kernel ran.
        except StudyError as error:
            failure = str(error).removeprefix(f"{Path(NOTEBOOK).stem} ")
            return RunOutcome({}, failure, executed.read_bytes() if executed.exists() else b"")
        finally:
            del _running[executor]
        tables = sorted(scratch.glob("results/tables/*.csv"))
        return RunOutcome({table.stem: table.read_bytes().decode() for table in tables})


def stop(token: str) -> None:
    """Kill the kernels of one sweep in this process, and start no more for it."""
    _stopped.add(token)
    for executor, owner in _running.copy().items():
        if owner == token:
            executor.stop(signal.SIGINT)


def _environment() -> dict[str, str]:
    """Return a kernel's environment, in which it imports this rlmc even if another is installed."""
    installed = PACKAGE.parent in map(Path, site.getsitepackages())
    paths = [os.environ.get("PYTHONPATH")]
    if not installed:
        paths.insert(0, str(PACKAGE.parent))
    return os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def _execute(executor: Executor, run: SweepRun, scratch: Path, executed: Path) -> None:
    """Execute the notebook, and try once more if it fails before its first cell."""
    parameters = run.parameters | {"output_dir": str(scratch / "results")}
    cells: list[str] = []
    try:
        executor.execute(scratch / NOTEBOOK, executed, parameters, cells.append)
    except StudyError:
        if cells:
            raise
        # Kernels that start together can pick the same free port, and one of them then dies.
        executor.execute(scratch / NOTEBOOK, executed, parameters, cells.append)


def _check_software(run: SweepRun) -> None:
    """Fail the run if the code here differs from the code that its key was computed for."""
    if changed := differences(run.software, software()):
        raise StudyError(f"failed: its worker has other code than the sweep began with: {changed}.")
