"""Makes the planes of a `CutRule`: one for each trial inventory and each node of the factors.

Nodes that differ only in their limits and inflows, as independent draws of history do, are of one
kind. A programme's duals then give a plane at every node of its kind, so only a few are solved, and
the others take the lowest plane that is on offer (Higle and Sen, 1991).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from rlmc.sddp.feasibility import Region
from rlmc.sddp.highs import Status
from rlmc.sddp.nodes import Nodes
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.sddp.stages import Numbers
from rlmc.sddp.subproblems import Ahead, Solved, solve_step
from rlmc.support.arrays import Array, Indices, Mask, distinct_rows, put_rows
from rlmc.support.checks import check_memory
from rlmc.support.tolerances import ROUNDING

# At a trial inventory, at least this many nodes of each kind are solved.
SOLVED_PER_KIND = 4
# Trial inventories are the same if they agree to this many digits of their units.
DIGITS = 6


class Pairs(NamedTuple):
    node: Indices
    trial: Indices


class Sheet:
    """A rule whose cuts are still being made.

    Attributes:
        trials: by step, the distinct inventories after it at which cuts were made.
        solves: how many programmes that took.
    """

    def __init__(self, problem: LinearProblem, nodes: Nodes, regions: list[Region]) -> None:
        self.trials, self.solves = [np.empty((0, len(problem.capacity)))] * problem.steps, 0
        self._begin(problem, nodes, regions)

    def move_to(self, nodes: Nodes) -> None:
        """Keep the trials, and start the cuts afresh if these are other nodes."""
        points = (nodes.points(step + 1) for step in range(len(self._factors)))
        if not all(map(np.array_equal, points, self._factors)):
            self._begin(self.rule.problem, nodes, self.rule.regions)

    def _begin(self, problem: LinearProblem, nodes: Nodes, regions: list[Region]) -> None:
        self._factors = [nodes.points(step + 1) for step in range(problem.steps)]
        self._numbers = [
            problem.stage_at(step).numbers(step, factors)
            for step, factors in enumerate(self._factors, start=1)
        ]
        planes = [np.empty((len(own), 0, 1 + len(problem.capacity))) for own in self._factors]
        self.rule = CutRule(problem, nodes, regions, planes, [csr_array((0, 0))] * problem.steps)

    @property
    def size(self) -> int:
        """The cuts of all steps."""
        return sum(planes.shape[1] for planes in self.rule.planes)

    def cut(self, step: int, inventories: Array, affordable: int, rng: np.random.Generator) -> None:
        """Cut the continuation at each of them, unless an earlier cut is as low there.

        `affordable` programmes are solved even where fewer would give every plane. No cut is ever
        dropped, since the parents of earlier steps refer to it.
        """
        rule, factors, sizes = self.rule, self._factors[step], self.rule.problem.stage.sizes
        trials, old = _distinct(inventories, sizes), rule.planes[step]
        floats = 4.0 * len(factors) * len(trials) * (len(sizes) + len(trials) + old.shape[1])
        check_memory(
            floats, f"{len(trials):,} cuts at {len(factors):,} nodes", "Lower the accuracy."
        )
        ahead, held = rule.ahead(step + 1, factors), rule.nudged(step + 1, trials)
        kinds = _kinds(self._numbers[step], ahead)
        pairs = _to_solve(kinds, len(trials), affordable, rng)
        numbers = self._numbers[step].take(pairs.node).holding(held[pairs.trial])
        solved = self._solve(step + 1, factors[pairs.node], numbers, ahead.take(pairs.node))

        planes, source = _lowest_planes(self._numbers[step], kinds, pairs, solved, held, old)
        is_new = _is_lower(planes, old, held)
        weights, parents = (
            csr_array(solved.weights * (solved.weights > ROUNDING)),
            rule.parents[step].copy(),
        )
        parents.resize(parents.shape[0], weights.shape[1])
        on_offer = vstack([weights, parents], "csr")
        rule.planes[step] = np.concatenate([old, planes[:, is_new]], axis=1)
        rule.parents[step] = vstack([parents, on_offer[source[:, is_new].T.ravel()]], "csr")
        self.trials[step] = _distinct(np.vstack([self.trials[step], trials]), sizes)

    def _solve(self, step: int, factors: Array, numbers: Numbers, ahead: Ahead) -> Solved:
        """Where a node cannot follow a trial inventory, its plane is made where it does best."""
        problem, stage = self.rule.problem, self.rule.problem.stage_at(step)
        solved = solve_step(stage, step, numbers, ahead)
        self.rule.check_bounded(step, factors, numbers, solved)
        self.solves += len(factors)
        if len(stuck := np.flatnonzero(solved.status == Status.INFEASIBLE)):
            freed = numbers.take(stuck)
            freed.low[:, stage.held], freed.high[:, stage.held] = problem.limits(step)[:2]
            put_rows(solved, stuck, solve_step(stage, step, freed, ahead.take(stuck)))
        return solved


def _distinct(inventories: Array, sizes: Array) -> Array:
    return inventories[distinct_rows((inventories / sizes).round(DIGITS)).first]


def _is_lower(new: Array, old: Array, held: Array) -> Mask:
    """Whether each new cut, at its own trial, is below every old one at some node."""
    points = np.column_stack([np.ones(len(held)), held])
    heights = np.einsum("jkd,kd->jk", new, points)
    rounding = ROUNDING * np.abs(heights).max()
    return (old @ points.T > heights[:, None] + rounding).any(axis=0).all(axis=0)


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
    """The planes (J, K, 1 + q) at the trials `held`, and where each comes from.

    That is the number of a programme or, counted on from those, of an `old` plane, cut by cut.
    """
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
            offered = np.vstack([np.column_stack([moved[lowest], slopes[own[lowest]]]), old[node]])
            origins = np.append(
                own[lowest], len(slopes) + node + len(kinds) * np.arange(old.shape[1])
            )
            best = (points @ offered.T).argmin(axis=1)
            planes[node], source[node] = offered[best], origins[best]
    return planes, source


def _worth_of_limits(duals: Array, numbers: Numbers) -> Array:
    """What each node's limits add to each programme's dual objective, where the nodes differ."""
    total = numbers.constant[:, None]
    for limits, binding in ((numbers.high, duals.clip(min=0)), (numbers.low, duals.clip(max=0))):
        differs = (limits != limits[0]).any(axis=0)
        total = total + limits[:, differs] @ binding[:, differs].T
    return total
