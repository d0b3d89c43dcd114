"""The warm time to a certified answer, against the first release, which git provides."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Result

RELEASE, ROOT = "03f4b9a", Path(__file__).parents[1]
GAPS = {"arbitrage()": 0.001, "hydro()": 0.002, "microgrid(settlement='spread')": 0.002}
# The first call warms up. Slow ones are then timed once, and others for about three seconds.
SCRIPT = """
import json, time, rlmc
from rlmc.models import *

def warm(call):
    call()
    times = []
    while sum(times) < 3:
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)

def confirm():
    assert rlmc.solve_to(problem, {gap}, seconds=600).reached

problem = {problem}
policy = rlmc.solve(problem)
answer = confirm if hasattr(rlmc, "solve_to") else lambda: rlmc.certify(rlmc.solve(problem))
print(json.dumps([warm(answer), warm(lambda: rlmc.evaluate(policy, 16_384))]))
"""


def seconds(package_folder: Path | str, problem: str) -> list[float]:
    """For a certified answer, and for an evaluation."""
    command = [sys.executable, "-c", SCRIPT.format(problem=problem, gap=GAPS[problem])]
    environment = os.environ | {"PYTHONPATH": str(package_folder)}
    return json.loads(subprocess.check_output(command, cwd=package_folder, env=environment))


def run() -> Iterator[Result]:
    archive = subprocess.check_output(["git", "archive", RELEASE, "rlmc"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for problem, gap in GAPS.items():
            (certify, evaluate_then), (solve_to, evaluate) = (
                seconds(f, problem) for f in (folder, ROOT)
            )
            yield Result(f"{problem}: solve_to a gap of {gap:.1%}", solve_to, "s")
            yield Result(
                f"  certify(solve()) then took {certify:.3g} s, over that",
                certify / solve_to,
                "×",
                least=10,
            )
            yield Result("  evaluate 16,384 paths", evaluate, "s")
            yield Result("  its time then, over that", evaluate_then / evaluate, "×", least=5)
