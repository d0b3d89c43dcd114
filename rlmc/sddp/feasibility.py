"""Where a linear problem's inventories must stay for every later step to be feasible.

Going backwards, the corners of what is allowed so far are tried. One at which the step's limits
cannot be met gives a fence: a linear limit that cuts it off, and no feasible inventory.

The programmes let flows that exclude each other run at once, which could dump stock through losses.
*Cautious* fences do not count on that: they leave room to meet every limit without the first flows
of those pairs. They may cut off feasible inventories, so the bound does not use them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.problems.dynamics import States
from rlmc.sddp.highs import Entries, Status, solve_each
from rlmc.sddp.nodes import Axes
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.subproblems import Fences, fenced
from rlmc.support.arrays import Array, distinct_rows, put_rows
from rlmc.support.progress import progress
from rlmc.support.streams import Purpose, stream
from rlmc.support.tolerances import NEGLIGIBLE

# Each sweep tries new corners. This many are enough for all but the oddest shapes.
MOST_SWEEPS = 30
# Fences are parallel if their normals agree to this many digits.
DIGITS = 9


class Cause(NamedTuple):
    step: int
    factors: Array
    names: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"at step {self.step}, for the factors {self.factors}, these cannot all be met: "
            f"{', '.join(self.names)}"
        )


@dataclass(frozen=True, eq=False)
class Region:
    """normals · inventory <= limits[n] as a step begins, if the factors are the chain's state n.

    With other factors there is one row of limits. `causes` are kept only while they are found.
    """

    normals: Array  # (F, q)
    limits: Array  # (states or 1, F), infinite where a fence does not apply
    is_cautious: bool = False
    causes: tuple[Cause, ...] = ()

    @classmethod
    def anywhere(cls, inventories: int) -> "Region":
        return cls(np.empty((0, inventories)), np.empty((1, 0)))

    def with_fence(self, normal: Array, limit: float, states: Array, cause: Cause) -> "Region":
        limits = np.where(states, limit, np.inf)[:, None]
        for known in np.flatnonzero(np.isclose(self.normals, normal, 10.0**-DIGITS, 0).all(axis=1)):
            place = np.arange(len(self.normals)) == known
            tighter = np.where(place, np.minimum(self.limits, limits), self.limits)
            return replace(self, limits=tighter)
        wider = np.hstack([self.limits, limits])
        return Region(
            np.vstack([self.normals, normal]), wider, self.is_cautious, (*self.causes, cause)
        )


def fences_after(problem: LinearProblem, region: Region, step: int, factors: Array) -> Fences:
    """The next step's `region` as it limits a decision, for every state that may follow."""
    if len(region.limits) == 1 or not len(region.normals):
        return Fences(region.normals, region.limits[:1].repeat(len(factors), axis=0))
    assert isinstance(problem.process, MarkovChain)
    possible = problem.process.chances_from(step, factors)[:, :, None] > 0
    return Fences(region.normals, np.where(possible, region.limits, np.inf).min(axis=1))


class Shortfall(NamedTuple):
    """By how much a step's limits must be missed, which is convex in what is held."""

    amount: Array  # (M,)
    slopes: Array  # (M, q)
    duals: Array  # (M, columns + rows + fences)


def shortfall(
    problem: LinearProblem, states: States, later: Region, one_way: bool = False
) -> Shortfall:
    (step, factors, held), stage = states, problem.stage
    numbers, fences = stage.numbers(step, factors), fences_after(problem, later, step, factors)
    numbers, matrix = numbers.holding(held), fenced(stage, step, fences.normals)
    if one_way:
        numbers = stage.one_way(numbers)
    (rows, columns), size = matrix.shape, len(held)
    row_units = np.abs(matrix * stage.units).max(axis=1)
    row_units[row_units == 0] = 1.0
    misses = np.hstack([np.diag(row_units), -np.diag(row_units)])  # a column over, and one under

    def side(own: Array, of_misses: float, of_fences: Array) -> Array:
        missing = np.full((size, 2 * rows), of_misses)
        return np.hstack([own[:, :columns], missing, own[:, columns:], of_fences])

    prices = np.tile(np.append(np.zeros(columns), -np.ones(2 * rows)), (size, 1))
    found = solve_each(
        Entries.of(np.hstack([matrix, misses])),
        np.append(stage.units, np.ones(2 * rows)),
        prices,
        side(numbers.low, 0.0, np.full(fences.limits.shape, -np.inf)),
        side(numbers.high, np.inf, fences.limits),
    )
    duals = np.delete(found.duals, np.s_[columns : columns + 2 * rows], axis=1)
    in_units = duals * np.append(stage.units, row_units)
    return Shortfall(-(found.columns * prices).sum(axis=1), -duals[:, stage.held], in_units)


def cause_of(
    problem: LinearProblem, step: int, factors: Array, duals: Array, later: Region
) -> Cause:
    """From one shortfall's duals: the step's own limits that bind, or those behind a fence."""
    stage, binds = problem.stage, np.abs(duals) > NEGLIGIBLE
    of_fences = binds[len(binds) - len(later.normals) :]
    for fence in np.flatnonzero(of_fences) if later.causes else ():
        first = later.causes[fence]
        own = [name for name in stage.constraints if binds[stage.row_of(name)]]
        return first._replace(names=tuple(dict.fromkeys([*first.names, *own])))
    flows = np.unique(stage.segments.flow[binds[stage.flowing]])
    names = [
        *(f"the limits on {stage.inventories[k]}" for k in np.flatnonzero(binds[stage.after])),
        *(f"the limits on {stage.flows[k]}" for k in flows),
        *(name for name in stage.constraints if binds[stage.row_of(name)]),
    ]
    return Cause(step, factors, tuple(names))


REMEDY = "Loosen one of them, or add a flow with a cost, such as a spill or a shortfall."


def feasible_regions(
    problem: LinearProblem, also: Mapping[int, Array] = {}, cautious: bool = False
) -> list[Region]:
    """One for each step, and two for the end. `also` has further inventories to try, by step."""
    process, steps = problem.process, problem.steps
    axes = Axes.of(process, steps) if isinstance(process, Autoregression) else None
    anywhere = Region.anywhere(len(problem.capacity))
    regions, rng = [anywhere] * (steps + 2), stream(0, Purpose.PROBE)
    for step in progress(range(1, steps)[::-1], "limits"):
        if isinstance(process, MarkovChain):
            factors = process.states_at(step)
        else:
            assert axes and isinstance(process, Autoregression)
            factors = axes.extremes(step, process.law(step - 1))
        search = _Search(problem, step, factors, regions[step + 1], axes is None, cautious)
        regions[step] = search.region(also.get(step), rng)
    start = States(0, process.start[None], problem.start_inventory[None])
    if (missed := shortfall(problem, start, regions[1])).amount[0] > NEGLIGIBLE:
        cause = cause_of(problem, 0, process.start, missed.duals[0], regions[1])
        raise ValueError(f"No policy is feasible from the start, because {cause}. {REMEDY}")
    return regions


@dataclass(frozen=True)
class _Search:
    problem: LinearProblem
    step: int
    factors: Array  # all that may occur, or their extremes
    later: Region
    by_state: bool
    cautious: bool

    def region(self, also: Array | None, rng: np.random.Generator) -> Region:
        """Factors under which the limits are the same are of one kind, and are tried once."""
        numbers = self.problem.stage.numbers(self.step, self.factors)
        ahead = fences_after(self.problem, self.later, self.step, self.factors)
        limits = np.hstack([numbers.low, numbers.high, ahead.limits])
        examples, kinds = distinct_rows(limits)
        if not self.by_state:  # of the extremes, those at which some limit is least or most
            varying = limits[:, (limits != limits[0]).any(axis=0)]
            examples = (
                np.unique([varying.argmin(axis=0), varying.argmax(axis=0)])
                if varying.size
                else examples
            )
        rows = len(self.factors) if self.by_state and len(examples) > 1 else 1
        region = Region(self.later.normals[:0], np.empty((rows, 0)), self.cautious)
        for kind, example in enumerate(examples):
            states = kinds == kind if rows > 1 else np.ones(1, bool)
            if also is not None:
                region = self._fenced(region, states, example, also)
            for _ in range(MOST_SWEEPS):
                corners = self._corners(region.normals, region.limits[states.argmax()], rng)
                before, region = region, self._fenced(region, states, example, corners)
                if region is before:
                    break
        return region

    def _corners(self, normals: Array, limits: Array, rng: np.random.Generator) -> Array:
        """The furthest inventories along each axis, along all at once, and at random."""
        problem, q = self.problem, len(self.problem.capacity)
        ways = np.vstack([np.eye(q), np.ones(q), rng.standard_normal((q, q))])
        ways = np.vstack([ways, -ways]) / problem.stage.sizes
        low, high = problem.lowest[self.step], problem.highest[self.step]
        if not len(normals):
            return np.unique(np.where(ways > 0, high, low), axis=0)
        sides = np.append(low, np.full(len(limits), -np.inf)), np.append(high, limits)
        low, high = (np.tile(side, (len(ways), 1)) for side in sides)
        found = solve_each(Entries.of(normals), problem.stage.sizes, ways, low, high)
        return np.unique(found.columns[found.status == Status.SOLVED], axis=0)

    def _fenced(self, region: Region, states: Array, example: int, held: Array) -> Region:
        if not len(held):
            return region
        problem, factors = self.problem, self.factors[[example] * len(held)]
        missed = shortfall(problem, States(self.step, factors, held), self.later)
        if self.cautious:
            one_way = shortfall(problem, States(self.step, factors, held), self.later, one_way=True)
            slopes = one_way.slopes * problem.stage.sizes
            too_full = (slopes > -NEGLIGIBLE).all(axis=1) & (slopes > NEGLIGIBLE).any(axis=1)
            rows = np.flatnonzero(too_full)
            put_rows(missed, rows, (part[rows] for part in one_way))
        for m in np.flatnonzero(missed.amount > NEGLIGIBLE):
            size = np.abs(missed.slopes[m] * problem.stage.sizes).max()
            size = size if size > NEGLIGIBLE else 1.0  # no inventory would do
            normal = missed.slopes[m] / size
            normal *= np.abs(normal * problem.stage.sizes) > 10.0**-DIGITS
            limit = normal @ held[m] - missed.amount[m] / size
            cause = cause_of(problem, self.step, factors[m], missed.duals[m], self.later)
            region = region.with_fence(normal, limit, states, cause)
        return region
