"""A battery sweep on one local worker and on two, from the command to the plot."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from benchmarks.measure import Result

RUNS = 8
SWEEP = """
notebook: 11_your_prices
parameters: {{plots: false}}
seeds: {runs}
table: battery_summary
plot: {{y: profit}}
"""


def seconds(folder: Path, out: str, runs: int, workers: int) -> float:
    (folder / "sweep.yaml").write_text(SWEEP.format(runs=runs))
    command = [sys.executable, "-m", "rlmc", "sweep", "sweep.yaml", f"--workers={workers}"]
    started = perf_counter()
    done = subprocess.run([*command, "--out", out], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return perf_counter() - started


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seconds(folder, "warm", runs=1, workers=1)  # Fills numba's cache.
        one, two = (seconds(folder, f"on {workers}", RUNS, workers) for workers in (1, 2))
        yield Result(f"{RUNS} runs, one worker", one, "s")
        yield Result(f"{RUNS} runs, two workers", two, "s")
        yield Result("speed-up of two workers over one", one / two, "×", least=1.7)
        yield Result(
            "the same sweep again, with every run done", seconds(folder, "on 2", RUNS, 2), "s"
        )
