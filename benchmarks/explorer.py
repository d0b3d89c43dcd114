"""From a slider's move to the new picture, in the kernel."""

from collections.abc import Iterator
from itertools import cycle

from benchmarks.measure import Result, warm_seconds
from rlmc import study
from rlmc.study.explorer import SOLVERS


def redraw_seconds(solver: str) -> float:
    slider, values = study.Explorer(solver=solver)._controls["arbitrage_volatility"], cycle([4, 6])
    return warm_seconds(lambda: setattr(slider, "value", next(values)))


def run() -> Iterator[Result]:
    study.style()
    for solver in SOLVERS:
        yield Result(f"arbitrage, {solver}", redraw_seconds(solver), "s", most=0.5)
