"""A timed call, and a result with its target."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from time import perf_counter


@dataclass(frozen=True)
class Result:
    name: str
    value: float
    unit: str
    least: float = -inf
    most: float = inf

    @property
    def met(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        limits = [f"≥ {self.least:g}"] * (self.least > -inf) + [f"≤ {self.most:g}"] * (
            self.most < inf
        )
        verdict = f"target {', '.join(limits)}: {'met' if self.met else 'MISSED'}" if limits else ""
        number = f"{self.value:,.0f}" if self.value >= 1000 else f"{self.value:.3g}"
        return f"{self.name:<72}{number:>9} {self.unit:<3} {verdict}".rstrip()


def warm_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """The least time of a call, after one that is not timed. Other load can only add to it."""
    call()
    times = []
    for _ in range(repeats):
        started = perf_counter()
        call()
        times.append(perf_counter() - started)
    return min(times)
