"""First calls and peak memory, each in a new process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.measure import Result

SCRIPT = """
import resource, sys, time
started = time.perf_counter()
import rlmc
from rlmc.models import *
{code}
unit = 1 if sys.platform == "darwin" else 1024
peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - started, peak / 1e6)
"""


def alone(code: str, cache: str) -> tuple[float, float]:
    """The seconds, imports included, and the peak MB that `code` takes."""
    # The shell forks first, so the peak is not inherited from this process.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, SCRIPT.format(code=code)]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    seconds, peak = map(float, printed.split())
    return seconds, peak


def run() -> Iterator[Result]:
    for problem in ("arbitrage()", "hydro()", "microgrid(settlement='spread')"):
        with tempfile.TemporaryDirectory() as cache:
            (cold, _), (cached, peak) = (alone(f"rlmc.solve({problem})", cache) for _ in range(2))
        yield Result(f"import and solve {problem}, compiling", cold, "s")
        yield Result("  with the kernels cached", cached, "s")
        yield Result("  peak memory", peak, "MB")
    with tempfile.TemporaryDirectory() as cache:
        (cold, _), (cached, _) = (alone("rlmc.solve_to(arbitrage())", cache) for _ in range(2))
    yield Result("the README's example, compiling", cold, "s", most=10)
    yield Result("  with the kernels cached", cached, "s")
    with tempfile.TemporaryDirectory() as cache:
        seconds, peak = alone("rlmc.evaluate(rlmc.solve(arbitrage()), 1_000_000)", cache)
    yield Result("compile, solve arbitrage and evaluate a million paths", seconds, "s")
    yield Result("  peak memory", peak, "MB", most=500)
