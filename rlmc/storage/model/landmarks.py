"""The inventory levels at which a store's value function bends or jumps, for the solver's grid.

Suppose that the rates are constant between ratchets. The best policy then stops only at a ratchet,
just below one, at a limit, or a whole number of full-rate trades away from those. A grid of all
these levels, the *lattice*, has no interpolation error. If the lattice is too large, the grid gets
only its most important levels, the *landmarks*.
"""

import numpy as np

from rlmc.bellman.reachable import Closure, closure
from rlmc.storage.cases.terms import Gate, Period
from rlmc.storage.model.asset import Store
from rlmc.storage.model.rates import JUST_BELOW, jumps_of, tables_of
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import ROUNDING

# The work that a lattice may cause, counted in pairs of levels that the solver compares at one
# factor point, over all steps.
WORK_ON_A_LATTICE = 3e6
# The same budget for the landmarks of a store whose rates jump. It is smaller, because with
# landmarks the bound must also be computed on a refined grid.
WORK_ON_JUMPS = 3e5
# The largest number of levels, however few steps there are.
MOST_LEVELS = 800


def lattice(store: Store) -> Array | None:
    """Return all the levels at which the best policy may stop.

    The result is None if they are too many, or if the store has ratchets of the shape "linear".
    """
    if _has_sloping_ratchets(store):
        return None
    found = _FullTrades(store).linked_levels(WORK_ON_A_LATTICE, forwards=True)
    return found.levels if found.is_complete else None


def landmarks(store: Store) -> Array:
    """Return the levels that matter most, for a store that has no lattice."""
    found = [ratchet_levels(store)]
    if len(jumps_of(store.terms)) and not _has_sloping_ratchets(store):
        found.append(_FullTrades(store).linked_levels(WORK_ON_JUMPS, forwards=False).levels)
    if store.terms.end == "free":
        # The value bends sharply at the levels that leave just enough time to sell everything.
        sales = store.selling.most(np.arange(store.steps), store.terms.capacity)
        found.append(store.lowest[-1] + (-store.selling.gain * sales)[::-1].cumsum())
    return np.concatenate(found)


def ratchet_levels(store: Store) -> Array:
    """Return the level of every ratchet, and a level just below each jump in the rates."""
    stated = [row.inventory for table in tables_of(store.terms) for row in table.rows]
    return np.append(stated, jumps_of(store.terms) - JUST_BELOW * store.terms.capacity)


def _has_sloping_ratchets(store: Store) -> bool:
    return any(table.shape == "linear" and len(table.rows) > 1 for table in tables_of(store.terms))


def _seeds(store: Store) -> Array:
    """Return the levels that the contract itself names: its ratchets, limits, start and end."""
    terms = store.terms
    rows: list[Period | Gate] = [*terms.periods, *terms.gates]
    limits = [level for row in rows for level in (row.minimum, row.maximum) if level is not None]
    ends = [terms.minimum, terms.start, store.lowest.min(), store.lowest[-1], store.highest[-1]]
    return np.concatenate([[0, store.capacity], ratchet_levels(store), limits, ends])


class _FullTrades:
    """The moves of a store that either does not trade, or trades at a full rate.

    The jumps in the rates cut the inventory into segments, and the rates must be constant on each.

    Attributes:
        jumps: the levels at which one segment ends and the next begins.
        retained: (sets,), the share left after self-discharge, for each distinct set of rates.
        moves: (3, sets, segments), the change in inventory from buying, selling and holding.
    """

    def __init__(self, store: Store) -> None:
        self.store, self.jumps = store, jumps_of(store.terms)
        buying, selling = store.buying, store.selling
        # One step for each distinct set of rates.
        steps = np.unique(store.rates_by_step, axis=1, return_index=True)[1]
        self.retained = store.retained[steps]
        bottoms = np.append(0.0, self.jumps)
        trades = [side.gain * side.most(steps[:, None], bottoms) for side in (buying, selling)]
        self.moves = np.array([*trades, np.zeros_like(trades[0])])

    def linked_levels(self, work: float, forwards: bool) -> Closure:
        """Return the levels from which full trades lead to a level that the contract names.

        Args:
            work: a budget such as `WORK_ON_A_LATTICE`, which limits the number of levels. If there
                are more, the result is marked as incomplete.
            forwards: whether to follow the trades away from each level too.
        """
        store = self.store
        # The solver compares each level with this share of all levels, those within one trade.
        within_reach = min(np.ptp(self.moves) / store.capacity, 1.0) or 1.0
        most = min(float(np.sqrt(work / store.steps / within_reach)), MOST_LEVELS)

        def neighbours(levels: list[float]) -> list[float]:
            known = np.array(levels)
            linked = self._before(known)
            if forwards:
                linked = np.concatenate([linked, self._after(known)])
            return np.unique(linked).tolist()

        return closure(_seeds(store).tolist(), neighbours, 0.0, store.capacity, most)

    def _after(self, held: Array) -> Array:
        """Return the levels to which one move leads from any of `held`."""
        return (self.retained[:, None] * held + self.moves[:, :, self._segment(held)]).ravel()

    def _before(self, after: Array) -> Array:
        """Return the levels from which one move leads to any of `after`."""
        held = (after - self.moves[..., None]) / self.retained[:, None, None]
        # Every segment's moves were undone. Each result counts only if it lies in that segment.
        segments = np.arange(len(self.jumps) + 1)
        return held[self._segment(held) == segments[:, None]]

    def _segment(self, held: Array) -> Indices:
        return self.jumps.searchsorted(held + ROUNDING * self.store.capacity, "right")
