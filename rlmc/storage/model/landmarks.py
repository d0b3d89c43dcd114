"""The inventories at which a store's value bends or jumps, for the solver's grid.

If the rates are constant between ratchets, the best policy stops only at a ratchet, just below one,
at a limit, or some full trades away from those. A grid of all these levels loses nothing.
"""

import numpy as np

from rlmc.storage.model.asset import Store
from rlmc.storage.model.rates import JUST_BELOW, jumps_of, tables_of
from rlmc.support.arrays import Array
from rlmc.support.tolerances import ROUNDING

# The most comparisons at one factor point, over all steps, that a whole lattice may bring about,
# and that a part of one may, whose bound must then be refined as well.
WORK_ON_A_LATTICE, WORK_ON_JUMPS = 3e6, 3e5
# And the most levels, however few the steps are.
MOST_LEVELS = 800


def lattice(store: Store) -> Array | None:
    """All the levels at which the best policy may stop, if they are few."""
    if _has_sloping_ratchets(store):
        return None
    levels, is_whole = _FullTrades(store).spread(_seeds(store), WORK_ON_A_LATTICE, forwards=True)
    return levels if is_whole else None


def landmarks(store: Store) -> Array:
    """Failing a lattice, those of its levels that matter most."""
    found = [ratchet_levels(store)]
    if len(jumps_of(store.terms)) and not _has_sloping_ratchets(store):
        found.append(_FullTrades(store).spread(_seeds(store), WORK_ON_JUMPS, forwards=False)[0])
    if store.terms.end == "free":  # it bends sharply where there is just time to sell everything
        sales = store.selling.most(np.arange(store.steps), store.terms.capacity)
        found.append(store.lowest[-1] + (-store.selling.gain * sales)[::-1].cumsum())
    return np.concatenate(found)


def ratchet_levels(store: Store) -> Array:
    stated = [row.inventory for table in tables_of(store.terms) for row in table.rows]
    return np.append(stated, jumps_of(store.terms) - JUST_BELOW * store.terms.capacity)


def _has_sloping_ratchets(store: Store) -> bool:
    return any(table.shape == "linear" and len(table.rows) > 1 for table in tables_of(store.terms))


def _seeds(store: Store) -> Array:
    terms = store.terms
    rows = [*terms.periods, *terms.gates]
    limits = [getattr(row, name) or 0.0 for row in rows for name in ("minimum", "maximum")]
    ends = [terms.minimum, terms.start, store.lowest.min(), store.lowest[-1], store.highest[-1]]
    return np.concatenate([ratchet_levels(store), limits, ends, [0, store.capacity]])


class _FullTrades:
    def __init__(self, store: Store) -> None:
        self.store, self.jumps = store, jumps_of(store.terms)
        sides = store.buying, store.selling
        terms = [by_step for side in sides for by_step in (side.caps, side.table)]
        # One step for each set of terms.
        self.steps = np.unique(
            np.column_stack([*terms, store.retained]), axis=0, return_index=True
        )[1]
        self.bottoms = np.append(0.0, self.jumps)  # of the stretches between jumps
        # The change in inventory, by direction, set of terms and stretch.
        moves = [side.gain * side.most(self.steps[:, None], self.bottoms) for side in sides]
        self.moves = np.array([*moves, 0 * moves[0]])

    def spread(self, seeds: Array, work: float, forwards: bool) -> tuple[Array, bool]:
        """Add a trade at a time, while the levels are few. Also says whether no more were left."""
        reach = min(np.ptp(self.moves) / self.store.capacity, 1.0) or 1.0
        most = min(np.sqrt(work / self.store.steps / reach), MOST_LEVELS)
        levels = newest = self._new(seeds, np.empty(0))
        while len(newest):
            linked = [self._before(newest), self._after(newest) if forwards else newest]
            newest = self._new(np.concatenate(linked), levels)
            if len(levels) + len(newest) > most:
                return levels, False
            levels = np.append(levels, newest)
        return levels, True

    def _after(self, held: Array) -> Array:
        retained = self.store.retained[self.steps, None]
        return (retained * held + self.moves[:, :, self._stretch(held)]).ravel()

    def _before(self, after: Array) -> Array:
        held = (after - self.moves[..., None]) / self.store.retained[self.steps, None, None]
        return held[self._stretch(held) == np.arange(len(self.bottoms))[:, None]]

    def _stretch(self, held: Array) -> Array:
        return self.jumps.searchsorted(held + ROUNDING * self.store.capacity, "right")

    def _new(self, levels: Array, known: Array) -> Array:
        rounding, top = 10 * ROUNDING * self.store.capacity, self.store.capacity
        levels = levels[(levels >= 0) & (levels <= top)]
        keys, first = np.unique(np.rint(levels / rounding), return_index=True)
        return levels[first[~np.isin(keys, np.rint(known / rounding))]]
