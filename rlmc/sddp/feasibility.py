"""Finds each step's feasible set, by generating feasibility cuts backwards from the last step.

A step's set starts as the box of its inventory limits. The phase-one problem is solved at vertices
of the set. A vertex from which the step is infeasible gives a feasibility cut, which removes that
vertex and no feasible inventory. This repeats until every vertex that is tried is feasible. Not
all vertices are tried, so a forward pass may still meet an infeasible inventory, and then the sets
are found again with that inventory among the points to try.

A linear programme lets two flows that exclude each other run at once. A battery could then shed
energy through its losses, by charging and discharging together. *Conservative* cuts do not count
on that: where the inventories are too high, they leave room to meet every limit without any flow
that sets `excludes`. They may remove feasible inventories, so the upper bound omits them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.problems.dynamics import States
from rlmc.sddp.axes import FactorAxes
from rlmc.sddp.feasible_sets import FeasibleSet
from rlmc.sddp.highs import Status, solve_programmes
from rlmc.sddp.phase_one import REMEDY, Violation, conflicting_limits, least_violation
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.support.arrays import Array, Mask, distinct_rows, put_rows
from rlmc.support.progress import progress
from rlmc.support.streams import Purpose, stream
from rlmc.support.tolerances import NEGLIGIBLE, ROUNDING

# The most times that new vertices are tried for one `_LimitCase`. Only the oddest sets need more.
MOST_VERTEX_ITERATIONS = 30
# The rest of a first answer takes about 2 + this / (2 + q) times as long as the feasible sets,
# whose time grows faster than the rest with the number of inventories q.
LATER_WORK = 70


def find_feasible_sets(
    problem: LinearProblem, dead_ends: Mapping[int, Array] = {}, conservative: bool = False
) -> list[FeasibleSet]:
    """Return N + 2 feasible sets, or raise an error if no policy is feasible.

    Set n limits the incoming inventories of step n. Only sets 1 to N - 1 can have cuts. Set 0 needs
    none, since the start is checked directly. Sets N and N + 1 come before and after the terminal
    reward, which is written as step N and is always feasible.

    Args:
        dead_ends: by step, inventories (M, q) from which a forward pass could not go on.
        conservative: whether to make conservative cuts, which this file's header defines.
    """
    steps, rng = problem.steps, stream(0, Purpose.PROBE)
    factors_at = _factors_to_survive(problem)
    sets = [FeasibleSet.without_cuts(len(problem.capacity))] * (steps + 2)
    later = 2 + LATER_WORK / (2 + len(problem.capacity))
    for step in progress(range(1, steps)[::-1], "feasible sets", later):
        search = _FeasibleSetSearch(problem, step, sets[step + 1], conservative, rng)
        sets[step] = search.run(factors_at(step), dead_ends.get(step))
    _require_feasible_start(problem, sets[1])
    return sets


def _factors_to_survive(problem: LinearProblem) -> Callable[[int], Array]:
    """Return a function of the step: the factors (M, p) for which it must be feasible.

    Those are all the states of a Markov chain, or the extremes of an autoregression.
    """
    process = problem.process
    if isinstance(process, MarkovChain):
        return process.states_at
    assert isinstance(process, Autoregression)
    axes = FactorAxes.of(process, problem.steps)
    return lambda step: axes.extremes(step, process.law(step - 1))


def _require_feasible_start(problem: LinearProblem, next_set: FeasibleSet) -> None:
    start = problem.start_state
    violation = least_violation(problem, start, next_set)
    if violation.amount[0] > NEGLIGIBLE:
        cause = conflicting_limits(problem.stage, start, violation, 0, next_set)
        raise ValueError(f"No policy is feasible from the start, because {cause}. {REMEDY}")


class _LimitCase(NamedTuple):
    """One set of limits and inflows that a step may have."""

    factors: Array  # (p,), factors that give these limits
    # Marks the Markov chain's states that have these limits, which are rows of
    # `FeasibleSet.limits`. It is a single True if one row serves for all values of the factors.
    states: Mask


@dataclass(frozen=True)
class _FeasibleSetSearch:
    """The search for one step's feasible set, given that of the next step."""

    problem: LinearProblem
    step: int
    next_set: FeasibleSet
    conservative: bool
    rng: np.random.Generator

    def run(self, factors: Array, dead_ends: Array | None) -> FeasibleSet:
        """Return the step's feasible set for the factors (M, p)."""
        cases = self._cases(factors)
        q, rows_of_limits = len(self.problem.capacity), len(cases[0].states)
        found = FeasibleSet.without_cuts(q, rows_of_limits, self.conservative)
        for case in cases:
            if dead_ends is not None:
                found = self._cut_off_infeasible(found, case, dead_ends)
            found = self._cut_off_vertices(found, case)
        return found

    def _cases(self, factors: Array) -> list[_LimitCase]:
        """Return the cases of limits that must be tried, among those that the factors (M, p) give.

        Prices do not affect feasibility, so factors that differ only in their prices are one case.
        """
        limits = self._limits(factors)
        examples, case_of = distinct_rows(limits)
        the_only_row = np.ones(1, bool)
        if len(examples) == 1:
            return [_LimitCase(factors[0], the_only_row)]
        if isinstance(self.problem.process, MarkovChain):
            return [_LimitCase(factors[row], case_of == k) for k, row in enumerate(examples)]
        # Of an autoregression's extremes, keep those at which some limit is lowest or highest.
        varying = limits[:, (limits != limits[0]).any(axis=0)]
        rows = np.unique([varying.argmin(axis=0), varying.argmax(axis=0)])
        return [_LimitCase(factors[row], the_only_row) for row in rows]

    def _limits(self, factors: Array) -> Array:
        """Return every bound of the step's programmes, in a row for each row of the factors."""
        programmes = self.problem.stage.programmes(self.step, factors)
        cuts = self.next_set.cuts_on_decisions(self.problem.process, self.step, factors)
        return np.hstack([programmes.lower_bounds, programmes.upper_bounds, cuts.limits])

    def _cut_off_vertices(self, found: FeasibleSet, case: _LimitCase) -> FeasibleSet:
        """Return `found` with more cuts, added until all the vertices that are tried are feasible.

        It gives up after `MOST_VERTEX_ITERATIONS` sets of vertices.
        """
        for _ in range(MOST_VERTEX_ITERATIONS):
            vertices = self._vertices(found.normals, found.limits[case.states.argmax()])
            smaller = self._cut_off_infeasible(found, case, vertices)
            if smaller is found:
                break
            found = smaller
        return found

    def _vertices(self, normals: Array, limits: Array) -> Array:
        """Return some vertices (M, q) of the allowed inventories with  normals · i <= limits.

        They are the furthest points along each axis, along the diagonal and in random directions.
        """
        problem, q = self.problem, len(self.problem.capacity)
        units = problem.stage.inventory_units
        directions = np.vstack([np.eye(q), np.ones(q), self.rng.standard_normal((q, q))])
        directions = np.vstack([directions, -directions]) / units
        low, high = problem.lowest[self.step], problem.highest[self.step]
        if not len(normals):
            return np.unique(np.where(directions > 0, high, low), axis=0)
        box = ProgrammeBatch.without_rows(units, directions, low, high)
        found = solve_programmes(box.with_rows(SparseMatrix.from_dense(normals), -np.inf, limits))
        return np.unique(found.columns[found.status == Status.SOLVED], axis=0)

    def _cut_off_infeasible(
        self, found: FeasibleSet, case: _LimitCase, inventories: Array
    ) -> FeasibleSet:
        """Return `found` with a cut for each infeasible row of `inventories` (M, q).

        If every row is feasible, the result is the same object as `found`.
        """
        if not len(inventories):
            return found
        stage = self.problem.stage
        tried = States(self.step, np.tile(case.factors, (len(inventories), 1)), inventories)
        violation = self._violation(tried)
        for m in np.flatnonzero(violation.amount > NEGLIGIBLE).tolist():
            normal, limit = _feasibility_cut(
                inventories[m], violation.amount[m], violation.slopes[m], stage.inventory_units
            )
            cause = conflicting_limits(stage, tried, violation, m, self.next_set)
            found = found.with_cut(normal, limit, case.states, cause)
        return found

    def _violation(self, states: States) -> Violation:
        """Return the phase-one problem's solutions at M states, from which the cuts are made."""
        violation = least_violation(self.problem, states, self.next_set)
        if self.conservative:
            # Solve again without the flows that set `excludes`. Use that solution only where less
            # inventory would reduce its violation, and more would not.
            one_way = least_violation(self.problem, states, self.next_set, one_way=True)
            slopes = one_way.slopes * self.problem.stage.inventory_units
            too_full = (slopes > -NEGLIGIBLE).all(axis=1) & (slopes > NEGLIGIBLE).any(axis=1)
            rows = np.flatnonzero(too_full)
            put_rows(violation, rows, (part[rows] for part in one_way))
        return violation


def _feasibility_cut(
    inventory: Array, amount: float, slopes: Array, units: Array
) -> tuple[Array, float]:
    """Return the normal and the limit of the cut  amount + slopes · (i - inventory) <= 0.

    The violation is convex in i, so it is at least the left side, and every feasible i satisfies
    the cut. The cut is scaled to make its largest term 1 for inventories of size `units`.
    """
    scale = np.abs(slopes * units).max()
    if scale <= NEGLIGIBLE:  # no inventory is feasible, and the cut says 0 <= -amount
        scale = 1.0
    normal = slopes / scale
    normal = np.where(np.abs(normal * units) > ROUNDING, normal, 0.0)
    return normal, normal @ inventory - amount / scale
