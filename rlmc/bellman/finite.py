"""Finite controls: try each one."""

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.bellman import quadratic, reachable
from rlmc.bellman.choice import Best, Continuation, CriticalPoints, Position
from rlmc.bellman.maximiser import ExactMaximiser, within
from rlmc.problems.dynamics import Candidates, States
from rlmc.support.arrays import Array, Indices, dense
from rlmc.support.compiled import cell_of, kernel, share_of


class FiniteSet(ExactMaximiser):
    continuous = False

    def best(self, states: States, candidates: Candidates, continuation: Continuation) -> Best:
        family, limits = continuation.family, self.problem.limits(states.step + 1)
        if quadratic.suits(states, continuation):
            return quadratic.best(states, candidates, continuation, limits, continuous=False)
        if isinstance(family, Grid) and len(family.sizes) == 1:
            along, value = _best_on_axis(
                family.knots[0],
                dense(continuation.weights.T),
                continuation.column,
                candidates.rewards,
                candidates.moves[..., 0],
                dense(states.inventory[:, 0]),
                limits.slack[0],
            )
            return Best(Position.on_line(along), value)
        return self.best_listed(states, candidates, continuation)

    def critical_points(self, inventory: Array, moves: Array, ahead: Grid) -> CriticalPoints:
        after = (inventory + moves).swapaxes(0, 1)
        state, control = np.nonzero(within(ahead, after, self.problem.slack))
        return CriticalPoints(state, Position.on_line(control), after[state, control])

    def reachable_axes(self, moves: Array, most: int) -> list[Array] | None:
        """The levels that can be reached from the start."""
        problem, (_, steps, _, _) = self.problem, moves.shape
        # Only a function that broadcasts can show, by its answer's shape, that it ignores the step.
        if not (problem.additive and problem.broadcasts and steps == 1):
            return reachable.by_following(problem, most)
        axes = []
        for d, (start, top) in enumerate(
            zip(problem.start_inventory, problem.capacity, strict=True)
        ):
            if (axis := reachable.by_repeating([start], moves[..., d], 0.0, top, most)) is None:
                return None
            axes.append(axis)
        return axes

    def base_move(self, moves: Array) -> Array:
        return moves.mean(axis=0)


@kernel
def _best_on_axis(
    knots: Array,
    weights: Array,
    column: Indices,
    rewards: Array,
    moves: Array,
    inventory: Array,
    slack: float,
) -> tuple[Array, Array]:
    """`best_listed` for one inventory, and weights (columns, knots)."""
    along, value = np.empty(len(inventory)), np.empty(len(inventory))
    low, high = knots[0] - slack, knots[-1] + slack
    for s in range(len(inventory)):
        best, where = -np.inf, 0
        for b in range(len(moves)):
            after = inventory[s] + moves[b, min(s, moves.shape[1] - 1)]
            cell = cell_of(knots, len(knots), after)
            left, right = weights[column[s], cell], weights[column[s], cell + 1]
            total = rewards[b, s] + left + share_of(knots, cell, after) * (right - left)
            better = (total > best) & (after >= low) & (after <= high)  # no branch to mispredict
            best, where = total if better else best, b if better else where
        along[s], value[s] = where, best
    return along, value
