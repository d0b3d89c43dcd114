"""One linear control of several inventories, such as a store and its allowance of cycles.

The controls lead along a broken line. On a grid its corners are tried, and each point at which it
crosses a knot of some axis.
"""

from collections.abc import Callable

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bellman import reachable
from rlmc.bellman.choice import Best, Choice, Continuation, CriticalPoints, Position
from rlmc.bellman.maximiser import ExactMaximiser, within
from rlmc.bellman.search import Search
from rlmc.problems.dynamics import Candidates, States
from rlmc.support.arrays import Array


class Line(ExactMaximiser):
    node_allowance = 2.25  # a line meets far fewer nodes than a polygon does

    def choose(self, states: States, continuation: Continuation) -> Choice:
        if isinstance(continuation.family, Grid):
            return super().choose(states, continuation)
        return Search(self.problem).choose(states, continuation)

    def choose_by_product(
        self, states: States, family: Family, table: Array, features: Array
    ) -> Choice:
        """A state reaches few of a grid's many nodes, so only their weights are worked out."""
        if not isinstance(family, Grid):
            return super().choose_by_product(states, family, table, features)

        def later(found: CriticalPoints) -> Array:
            return family.mix_products(table, features[:, found.state], 0, found.after)

        candidates = self.problem.dynamics.candidates(states)
        return self.checked_choice(
            states, candidates, self._best_of(states, candidates, family, later)
        )

    def best(self, states: States, candidates: Candidates, continuation: Continuation) -> Best:
        grid, weights, column, _ = continuation
        assert isinstance(grid, Grid)

        def later(found: CriticalPoints) -> Array:
            return grid.combine_each(weights, column[found.state], 0, found.after)

        return self._best_of(states, candidates, grid, later)

    def _best_of(
        self,
        states: States,
        candidates: Candidates,
        grid: Grid,
        later: Callable[[CriticalPoints], Array],
    ) -> Best:
        found, size = (
            self.critical_points(states.inventory, candidates.moves, grid),
            len(states.inventory),
        )
        totals = found.position.reward(candidates, found.state) + later(found)
        along, value = np.zeros(size), np.full(size, -np.inf)
        np.maximum.at(value, found.state, totals)
        is_best = totals == value[found.state]
        along[found.state[is_best]] = found.position.along[is_best]
        return Best(Position.on_line(along), value)

    def critical_points(self, inventory: Array, moves: Array, ahead: Grid) -> CriticalPoints:
        return along_a_line(inventory, moves, ahead, self.problem.slack)

    def reachable_axes(self, moves: Array, most: int) -> list[Array] | None:
        """The coarsest square lattice that holds the start, the limits and the listed moves."""
        problem, listed = self.problem, reachable.constant(moves, self.problem.slack)
        if listed is None:
            return None
        lengths = np.concatenate([*listed, problem.start_inventory])
        return reachable.common_lattice(lengths, problem.capacity, most)


def along_a_line(inventory: Array, moves: Array, ahead: Grid, slack: Array) -> CriticalPoints:
    """The listed controls and the crossings of knots that are allowed, from inventories (S, q)."""
    listed = (inventory + moves).swapaxes(0, 1)  # (S, B, q): where the listed controls lead
    size, options, width = listed.shape
    along, after = [np.indices((size, options))[1]], [listed]
    starts, ends = listed[:, :-1, None], listed[:, 1:, None]  # of the pieces
    for axis, knots in enumerate(map(np.unique, ahead.axes)):
        start, end = starts[..., axis], ends[..., axis]
        # The knots strictly inside each piece, padded to one length: (S, pieces, most).
        first = knots.searchsorted(np.minimum(start, end) + slack[axis] / 2, "right")
        stop = knots.searchsorted(np.maximum(start, end) - slack[axis] / 2)
        index = first + np.arange((stop - first).max(initial=0))
        knot = np.where(index < stop, knots.take(index, mode="clip"), np.nan)
        share = (knot - start) / (end - start)
        crossing = starts + share[..., None] * (ends - starts)
        crossing[..., axis] = knot
        along.append((np.arange(options - 1)[:, None] + share).reshape(size, -1))
        after.append(crossing.reshape(size, -1, width))
    all_along, all_after = np.hstack(along), np.hstack(after)
    used = within(ahead, all_after, slack)  # which the padding, NaN, is not
    state = np.repeat(np.arange(size), used.sum(axis=1))
    return CriticalPoints(state, Position.on_line(all_along[used]), all_after[used])
