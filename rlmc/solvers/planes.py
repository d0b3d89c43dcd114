"""Makes the planes of a `CutRule`: one for each trial inventory and each node of the factors.

Nodes that differ only in their limits and inflows, as independent draws of history do, are of one
kind. A programme's duals then give a plane at every node of its kind, so only a few are solved, and
the others take the lowest plane that is on offer (Higle and Sen, 1991).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rlmc.bases.nodes import Nodes
from rlmc.bellman.feasibility import Region
from rlmc.bellman.highs import Status
from rlmc.bellman.linear_step import Ahead, Solved, solve_step
from rlmc.policies.cut_rule import CutRule
from rlmc.problems.linear import LinearProblem
from rlmc.problems.stages import Numbers
from rlmc.support.arrays import Array, Indices, distinct_rows
from rlmc.support.checks import room_for

# At a trial inventory, at least this many nodes of each kind are solved.
SOLVED_PER_KIND = 4
# Trial inventories are the same if they agree to this many digits of the capacities.
DIGITS = 6
# A dual below this is rounding.
LEAST_WEIGHT = 1e-9


class Pairs(NamedTuple):
    node: Indices
    trial: Indices


class Sheet:
    """A rule whose cuts are still being made.

    Attributes:
        trials: by step, the inventories (K, q) after it at which its cuts were made.
        solves: how many programmes that took.
    """

    def __init__(
        self, problem: LinearProblem, nodes: Nodes, regions: list[Region], affordable: int
    ) -> None:
        """`affordable` programmes a step are solved even where fewer would give every plane."""
        self._affordable = affordable
        steps, q = problem.steps, len(problem.capacity)
        self._factors = [nodes.points(step + 1) for step in range(steps)]
        self._numbers = [
            problem.stage_at(step).numbers(step, factors)
            for step, factors in enumerate(self._factors, start=1)
        ]
        self.trials, self.solves = [np.empty((0, q))] * steps, 0
        level = [np.zeros((len(factors), 1, 1 + q)) for factors in self._factors]  # until the first
        self.rule = CutRule(problem, nodes, regions, level, [csr_array((0, 0))] * steps)

    @property
    def size(self) -> int:
        """The cuts of all steps."""
        return sum(map(len, self.trials))

    def cut(self, step: int, inventories: Array, rng: np.random.Generator) -> None:
        """Add a cut of the continuation at each of them, in place of any that was made there."""
        rule, factors, stage = self.rule, self._factors[step], self.rule.problem.stage
        is_kept, trials = _renewed(self.trials[step], inventories, stage.capacity)
        floats = 4.0 * len(factors) * len(trials) * (len(stage.capacity) + len(trials))
        room_for(floats, f"{len(trials):,} cuts at {len(factors):,} nodes", "Lower the accuracy.")
        ahead, held = rule.ahead(step + 1, factors), rule.nudged(step + 1, trials)
        kinds = _kinds(self._numbers[step], ahead)
        pairs = _to_solve(kinds, len(trials), self._affordable, rng)
        numbers = self._numbers[step].take(pairs.node).holding(held[pairs.trial])
        solved = self._solve(step + 1, factors[pairs.node], numbers, ahead.take(pairs.node))

        old = rule.planes[step][:, : len(is_kept)]
        planes, source = _lowest_planes(self._numbers[step], kinds, pairs, solved, held, old)
        rule.planes[step] = np.concatenate([old[:, is_kept], planes], axis=1)
        self.trials[step] = np.vstack([self.trials[step][is_kept], trials])
        if not len(is_kept):  # parents are numbered by their place, which holds only in one sweep
            rule.parents[step] = csr_array(solved.weights * (solved.weights > LEAST_WEIGHT))[
                source.ravel()
            ]

    def _solve(self, step: int, factors: Array, numbers: Numbers, ahead: Ahead) -> Solved:
        """Where a node cannot follow a trial inventory, its plane is made where it does best."""
        problem, stage = self.rule.problem, self.rule.problem.stage_at(step)
        solved = solve_step(stage, step, numbers, ahead)
        self.rule.check_bounded(step, factors, numbers, solved)
        self.solves += len(factors)
        if len(stuck := np.flatnonzero(solved.status == Status.INFEASIBLE)):
            freed = numbers.take(stuck)
            freed.low[:, stage.held], freed.high[:, stage.held] = problem.limits(step)[:2]
            again = solve_step(stage, step, freed, ahead.take(stuck))
            for whole, part in zip(solved, again, strict=True):
                whole[stuck] = part
        return solved


def _renewed(old: Array, new: Array, capacity: Array) -> tuple[Array, Array]:
    """Which old trials are not among the new; and the new, each once."""
    both = (np.vstack([new, old]) / capacity).round(DIGITS)
    first = distinct_rows(both).first
    distinct = new[first[first < len(new)]]
    is_kept = np.isin(len(new) + np.arange(len(old)), first)
    return is_kept, distinct


def _kinds(numbers: Numbers, ahead: Ahead) -> Indices:
    same = np.column_stack([numbers.prices, ahead.which, ahead.fences.limits])
    return distinct_rows(same).which


def _to_solve(kinds: Indices, trials: int, affordable: int, rng: np.random.Generator) -> Pairs:
    """Of a large kind, each trial takes its turn of the nodes."""
    pairs = []
    for kind in range(kinds.max() + 1):
        nodes = rng.permutation(np.flatnonzero(kinds == kind))
        each = min(
            len(nodes), max(SOLVED_PER_KIND, affordable * len(nodes) // len(kinds) // trials)
        )
        pairs.append([np.resize(nodes, trials * each), np.arange(trials).repeat(each)])
    return Pairs(*np.hstack(pairs))


def _lowest_planes(
    numbers: Numbers, kinds: Indices, pairs: Pairs, solved: Solved, held: Array, old: Array
) -> tuple[Array, Indices]:
    """The planes (J, K, 1 + q) at the trials `held`, and the programme that each comes from."""
    q, points = held.shape[1], np.column_stack([np.ones(len(held)), held])
    slopes = solved.duals[:, :q]
    intercepts = solved.value - (slopes * solved.columns[:, :q]).sum(axis=1)
    planes = np.empty((len(kinds), len(held), 1 + q))
    source = np.empty(planes.shape[:2], np.int64)
    planes[pairs] = np.column_stack([intercepts, slopes])
    source[pairs] = np.arange(len(slopes))
    for kind in np.flatnonzero(np.bincount(kinds) * len(held) > np.bincount(kinds[pairs.node])):
        nodes, own = np.flatnonzero(kinds == kind), np.flatnonzero(kinds[pairs.node] == kind)
        worth = _worth_of_limits(solved.duals[own], numbers.take(nodes))  # (nodes, own)
        where_solved = worth[nodes.searchsorted(pairs.node[own]), np.arange(len(own))]
        rises = held @ slopes[own].T
        for node, moved in zip(nodes, intercepts[own] + worth - where_solved, strict=True):
            lowest = (rises + moved).argmin(axis=1)
            source[node] = own[lowest]
            offered = np.column_stack([moved[lowest], slopes[own[lowest]]])
            offered = np.vstack([offered, old[node]])
            planes[node] = (
                offered[(points @ offered.T).argmin(axis=1)] if len(old[node]) else offered
            )
    return planes, source


def _worth_of_limits(duals: Array, numbers: Numbers) -> Array:
    """What each node's limits add to each programme's dual objective, where the nodes differ."""
    total = numbers.constant[:, None]
    for limits, binding in ((numbers.high, duals.clip(min=0)), (numbers.low, duals.clip(max=0))):
        differs = (limits != limits[0]).any(axis=0)
        total = total + limits[:, differs] @ binding[:, differs].T
    return total
