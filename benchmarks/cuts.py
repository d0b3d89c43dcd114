"""Many inventories without a grid: a fleet, a valley, and Brazil against a plain SDDP loop."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import highspy
import numpy as np

import rlmc
from benchmarks.coverage_of_cuts import coverage
from benchmarks.many_stores import fleet
from benchmarks.measure import Result
from benchmarks.published import brazil
from benchmarks.resources import alone

# msppy's data are not ours to ship. See docs/performance.md.
BRAZIL = Path(os.environ.get("RLMC_BRAZIL", Path(__file__).parents[2] / "shared" / "brazil"))
BRAZIL_MARK = 20.43e6  # a lower bound on twelve stages' cost
RESERVOIRS_OPTIMUM = 369.707
VALLEY = """
from benchmarks.many_stores import valley
result = rlmc.solve_to(storage(**valley(20)), gap=0.01)
open({file!r}, "w").write(f"{{result.gap + 2 * result.gap_stderr}} {{result.reached:d}}")
"""


class PlainStage:
    """A model for the stage, which keeps every cut and is warm-started."""

    def __init__(self, problem: rlmc.LinearProblem, step: int) -> None:
        self.stage = stage = problem.stage
        self.programmes = own = stage.programmes(step, problem.process.states_at(step))
        self.highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        low, high, width = own.lower_bounds[0], own.upper_bounds[0], stage.width
        highs.addVars(
            width + 1, [*low[:width], 0], [*high[:width], np.inf]
        )  # the last: later costs
        highs.changeColsCost(width + 1, np.arange(width + 1), [*-own.objective[0], 1])
        for row, least, most in zip(stage.matrix(step), low[width:], high[width:], strict=True):
            highs.addRow(least, most, len(used := np.flatnonzero(row)), used, row[used])

    def solve(self, held: np.ndarray, draw: int) -> tuple[float, np.ndarray, np.ndarray]:
        """The cost, its slopes and the next inventory."""
        q, inflow = len(held), self.programmes.row_low[draw, self.stage.balance_rows]
        self.highs.changeColsBounds(q, np.arange(q), held, held)
        self.highs.changeRowsBounds(q, np.arange(q), inflow, inflow)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.highs.clearSolver()
            self.highs.run()
        found = self.highs.getSolution()
        after = np.array(found.col_value[self.stage.outgoing])
        return self.highs.getObjectiveValue(), np.array(found.col_dual[:q]), after

    def add_cut(self, at: np.ndarray, cost: float, slopes: np.ndarray) -> None:
        columns = self.stage.outgoing.start + np.arange(len(at) + 1)
        self.highs.addRow(cost - slopes @ at, np.inf, len(columns), columns, [*-slopes, 1])


def plain_sddp_seconds(problem: rlmc.LinearProblem, mark: float) -> float:
    """One path forward and every draw backward, on one core, until the bound passes the mark."""
    started, rng = perf_counter(), np.random.default_rng(0)
    stages = [PlainStage(problem, step) for step in range(problem.steps)]
    while stages[0].solve(problem.start_inventory, 0)[0] < mark:
        held = [problem.start_inventory]
        for stage in stages[:-1]:
            held.append(stage.solve(held[-1], rng.integers(stage.programmes.size))[2])
        for n in range(problem.steps - 1, 0, -1):
            draws = range(stages[n].programmes.size)
            costs, slopes, _ = zip(*(stages[n].solve(held[n], j) for j in draws), strict=True)
            stages[n - 1].add_cut(held[n], np.mean(costs), np.mean(slopes, axis=0))
    return perf_counter() - started


def about_the_gap(assured: float, reached: float, gap: float) -> Iterator[Result]:
    yield Result("  its gap, plus two standard errors", 100 * assured, "%", most=100 * gap)
    yield Result("  results that say they reached it", reached, "", least=1)


def to_a_gap(name: str, problem: rlmc.Problem, gap: float, seconds: float) -> Iterator[Result]:
    started = perf_counter()
    result = rlmc.solve_to(problem, gap, seconds)
    yield Result(name, perf_counter() - started, "s", most=seconds)
    yield from about_the_gap(result.gap + 2 * result.gap_stderr, result.reached, gap)


def on_brazil() -> Iterator[Result]:
    problem = brazil(BRAZIL, 12)
    yield from to_a_gap("Brazil, twelve stages", problem, 0.015, 60)
    for rounds in range(4, 60, 2):  # each a fit of its own, of which the last is timed
        policy = rlmc.solve(problem, rlmc.Cuts(rounds=rounds))
        if -policy.estimate()[0] >= BRAZIL_MARK:
            break
    yield Result(
        f"  {rounds} iterations: the lower bound",
        -policy.estimate()[0] / 1e3,
        "k",
        least=BRAZIL_MARK / 1e3,
    )
    yield Result("    in", policy.seconds, "s")
    yield Result(
        "  plain SDDP passes the mark in", plain := plain_sddp_seconds(problem, BRAZIL_MARK), "s"
    )
    yield Result("  which is longer by", plain / policy.seconds, "×")


def run() -> Iterator[Result]:
    rlmc.solve_to(rlmc.models.storage(**fleet(2, steps=4)), 0.05)  # compiles
    yield from to_a_gap("ten batteries, 48 steps", rlmc.models.storage(**fleet(10)), 0.005, 30)
    for limit in (1, 3, 6):
        problem = rlmc.models.storage(**fleet(10, limit=limit))
        yield from to_a_gap(f"ten batteries to 1%, behind the rate of {limit}", problem, 0.01, 60)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "gap")
        seconds, peak = alone(VALLEY.format(file=str(file)), folder)
        name = "twenty reservoirs, 52 weeks, in a new process that compiles"
        yield Result(name, seconds, "s", most=60)
        yield from about_the_gap(*map(float, file.read_text().split()), 0.01)
        yield Result("  peak memory", peak, "MB", most=2_000)
    policy = rlmc.solve(rlmc.models.hydro(pieces=200), rlmc.Cuts())
    value = rlmc.evaluate(policy, 200)
    yield Result("the paper's two reservoirs", policy.seconds, "s")
    short = 100 * (1 - (value.value - 2 * value.stderr) / RESERVOIRS_OPTIMUM)
    yield Result("  short of the optimum, plus two standard errors", short, "%", most=0.3)
    yield from coverage()
    if BRAZIL.is_dir():
        yield from on_brazil()
    else:
        print("  Brazil is left out: set RLMC_BRAZIL to the folder of msppy's data.")
