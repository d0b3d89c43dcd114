"""Compare methods at equal accuracy: what each must spend to come within a gap of the optimum.

A gap is how far a policy's value is below the optimum, in %. A fit's cost is measured in two ways:
in seconds, and in decisions, which are maximisations over the control. A solver's budget is its
number of training points or paths.

A ladder is a list of solvers with one choice of a method's settings and ever larger budgets, and a
rung is one solver in it. Each method's cheapest ladder is chosen on tuning seeds, and then measured
on other seeds. `race_results` turns those measurements into costs.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import rlmc
from rlmc.study.race_results import COSTS, Race, cost_to_reach
from rlmc.study.replication import trials

if TYPE_CHECKING:
    from pandas import DataFrame


Ladders = Mapping[str, Sequence["rlmc.Solver"]]

# The measuring seeds may need a larger budget than the tuning seeds did. So this many rungs are
# measured beyond the one that reached the gap in tuning.
SPARE_RUNGS = 1


def race(
    problem: rlmc.Problem,
    methods: Mapping[str, Ladders],
    *,
    optimum: float,
    gaps: Sequence[float],
    seeds: Sequence[int],
    tuning_seeds: Sequence[int],
    martingale: rlmc.Policy | bool = True,
    paths: int = 1_000,
    seed: int = 1,
    valuation: Callable[[rlmc.Policy, int], float] | None = None,
) -> Race:
    """Measure what each method must spend to come within each of the `gaps` of the optimum.

    The cost of a fit is measured both in seconds and in decisions, which are maximisations over the
    control. For each method, gap and kind of cost, the cheapest ladder is chosen first. The chosen
    ladders are then fitted again with other seeds, and the `Race` holds those fits.

    Args:
        methods: for each method, its ladders by name. A ladder lists solvers with one choice of
            the method's settings and ever larger budgets of points or paths. Its first budget
            should be too small to reach any gap, or only an upper bound on the cost is found.
        optimum: the problem's optimal value.
        gaps: the target accuracies, in % below the optimum.
        seeds: the seeds of the fits that are measured. Give at least six. With fewer, every
            interval runs from 0 to infinity.
        tuning_seeds: the seeds of the fits that choose the ladders. None may be in `seeds`.
        paths: the number of fresh paths on which each policy is valued.
        seed: sets those paths. A fit with seed s is valued on paths with the seed `seed` + s.
        martingale, valuation: as in `trials`.
    """
    import pandas as pd

    _check_arguments(methods, optimum, gaps, seeds, tuning_seeds)

    def run(ladders: Ladders, on: Sequence[int]) -> DataFrame:
        runs = trials(
            problem,
            ladders,
            seeds=on,
            martingale=martingale,
            paths=paths,
            seed=seed,
            valuation=valuation,
        )
        runs["gap"] = 100 * (optimum - runs["value"]) / abs(optimum)
        _check_runs(runs, min(gaps))
        return runs

    chosen: dict[tuple[str, str, float], str] = {}
    # A ladder's label joins its method's name and its own, so that it is unique among all methods.
    to_measure: dict[str, Sequence[rlmc.Solver]] = {}
    columns_of_label: dict[str, dict[str, str]] = {}
    for method, ladders in methods.items():
        names = {f"{method}, {name}" if name else method: name for name in ladders}
        labelled = {label: ladders[name] for label, name in names.items()}
        for (cost, gap), (label, rungs) in _tune(labelled, gaps, tuning_seeds, run).items():
            chosen[method, cost, gap] = names[label]
            # Several gaps may choose one ladder. Measure as much of it as any of them needs.
            most_rungs = max(rungs, len(to_measure.get(label, [])))
            to_measure[label] = labelled[label][:most_rungs]
            columns_of_label[label] = {"method": method, "ladder": names[label]}
    runs = run(to_measure, seeds)
    labels = pd.DataFrame([columns_of_label[label] for label in runs.pop("method")])
    return Race(tuple(gaps), labels.join(runs), chosen)


def _check_arguments(
    methods: Mapping[str, Ladders],
    optimum: float,
    gaps: Sequence[float],
    seeds: Sequence[int],
    tuning_seeds: Sequence[int],
) -> None:
    if shared := set(seeds) & set(tuning_seeds):
        raise ValueError(
            f"Seed {min(shared)} is in both seeds and tuning_seeds, so tuning would bias the "
            "result. Choose other tuning seeds."
        )
    if not 0 < abs(optimum) < math.inf:
        raise ValueError(f"Gaps are shares of the optimum, so it cannot be {optimum}.")
    if not (len(gaps) and min(gaps) > 0):
        raise ValueError(f"gaps must list percentages above 0, such as [5, 1], got {gaps!r}.")
    for method, ladders in methods.items():
        if not (isinstance(ladders, Mapping) and ladders and all(map(len, ladders.values()))):
            raise TypeError(
                f"'{method}' needs a list of solvers under each name, as in "
                '{"3 levels": [rlmc.GridDiscretisation(paths=m, levels=3) for m in (30, 300)]}.'
            )


def _check_runs(runs: DataFrame, tightest: float) -> None:
    """Refuse a ladder whose decisions fall, and warn if a policy seems to beat the optimum.

    The warning needs a mean gap below minus `tightest`, the smallest of the target gaps.
    """
    for name, own in runs.groupby("method"):
        means = own.groupby("rung")[["decisions", "gap"]].mean()
        if means["decisions"].min() <= 0 or not means["decisions"].is_monotonic_increasing:
            raise ValueError(
                f"The solvers of '{name}' must make ever more decisions, and made "
                f"{means['decisions'].round().tolist()}. List them from the smallest budget up. "
                "A solver of your own reports them as Fit(rule, decisions=...)."
            )
        if means["gap"].min() < -tightest:
            warnings.warn(
                f"A policy of '{name}' beats the optimum by {-means['gap'].min():.2g}%, so the "
                "gaps cannot be trusted. Check `optimum`, or use more paths or a martingale.",
                rlmc.AccuracyWarning,
                stacklevel=4,
            )


class ChosenLadder(NamedTuple):
    """The ladder that tuning chose for one kind of cost and one gap."""

    ladder: str
    rungs: int  # How many of its solvers to measure, from the smallest budget up.


def _tune(
    ladders: Ladders,
    gaps: Sequence[float],
    seeds: Sequence[int],
    run: Callable[[Ladders, Sequence[int]], DataFrame],
) -> dict[tuple[str, float], ChosenLadder]:
    """Return the chosen one of a method's ladders, for each kind of cost and each gap.

    `run(ladders, seeds)` fits and values solvers. A lone ladder is chosen whole, with no tuning.
    """
    first = next(iter(ladders))
    run({first: ladders[first][:1]}, seeds[:1])  # A warm-up, so that no timing includes compiling.
    if len(ladders) == 1:
        only = ChosenLadder(first, len(ladders[first]))
        return {(cost, gap): only for cost in COSTS for gap in gaps}
    runs = {name: _climb(name, ladder, min(gaps), seeds, run) for name, ladder in ladders.items()}
    return {(cost, gap): _cheapest(ladders, runs, cost, gap) for cost in COSTS for gap in gaps}


def _climb(
    name: str,
    ladder: Sequence[rlmc.Solver],
    gap: float,
    seeds: Sequence[int],
    run: Callable[[Ladders, Sequence[int]], DataFrame],
) -> DataFrame:
    """Run a ladder's solvers in order until one reaches `gap`, and return all those runs."""
    import pandas as pd

    rungs = []
    for rung, solver in enumerate(ladder):
        rungs.append(run({name: [solver]}, seeds).assign(rung=rung))
        if rungs[-1]["gap"].mean() <= gap:
            break
    return pd.concat(rungs)


def _cheapest(
    ladders: Ladders, runs: Mapping[str, DataFrame], cost: str, gap: float
) -> ChosenLadder:
    """Return the ladder whose `runs` reach the gap most cheaply, or else come closest to it."""
    import numpy as np

    mean_gaps = {name: own.groupby("rung")["gap"].mean() for name, own in runs.items()}

    def rank(name: str) -> tuple[float, float]:
        seeds = runs[name]["seed"].nunique()
        equal_weights = np.full((1, seeds), 1 / seeds)
        return cost_to_reach(runs[name], cost, gap, equal_weights).most[0], mean_gaps[name].min()

    best = min(runs, key=rank)
    reached = np.flatnonzero(mean_gaps[best] <= gap)
    rungs = reached[0] + 1 + SPARE_RUNGS if len(reached) else len(ladders[best])
    return ChosenLadder(best, rungs)
