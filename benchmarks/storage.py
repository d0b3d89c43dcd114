"""The published storage cases: reading, solving, valuing and bounding each."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measure import Result, warm_seconds
from rlmc.market import value_store


def run() -> Iterator[Result]:
    for case in sorted(Path(__file__).parents[1].glob("params/cases/*.yaml")):
        yield Result(case.stem, warm_seconds(partial(value_store, case), 1), "s", most=10)
