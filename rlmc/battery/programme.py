"""The best plan at known prices for a battery on a site, or with an allowance of cycles.

These are beyond the planner, and make a linear programme. Where prices are so negative that it
would pay to charge and discharge at once, each interval gets a binary that forbids it. HiGHS is
limited by nodes and never by time, so the result does not depend on the machine.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from rlmc.battery.site import Site
from rlmc.storage.model.asset import Store
from rlmc.storage.model.rates import Direction
from rlmc.support.arrays import Array, Indices

# With more binaries than this, they are left out. `Planned.bound` then shows what that may cost.
MOST_BINARIES, MOST_NODES, GAP = 600, 500, 1e-6


class Allowed(NamedTuple):
    """The MWh that may have left the cells by the end of each day."""

    day: Indices  # of each step, from 0
    so_far: Array


class Planned(NamedTuple):
    inventory: Array  # (steps + 1,)
    bound: float  # on the cash, the site's included


class _Programme:
    """Variables and constraints come a block at a time, with one member for each step."""

    def __init__(self) -> None:
        self._size = self._rows = 0
        self._parts: dict[str, list[Array]] = defaultdict(list)

    def variables(
        self, size: int, low: ArrayLike, high: ArrayLike, gain: ArrayLike = 0, whole: bool = False
    ) -> Indices:
        for name, given in {"low": low, "high": high, "gain": gain, "whole": whole}.items():
            self._parts[name].append(np.broadcast_to(given, size))
        self._size += size
        return np.arange(self._size - size, self._size)

    def require(
        self,
        low: ArrayLike,
        terms: list[tuple[Indices, ArrayLike]],
        high: ArrayLike,
        rows: list[Indices] | None = None,
    ) -> None:
        """low ≤ Σ coefficient × variable ≤ high. `rows` says where each term's members go."""
        size = len(terms[0][0])
        for (variables, coefficient), row in zip(
            terms, rows or [np.arange(size)] * len(terms), strict=True
        ):
            self._parts["row"].append(self._rows + row)
            self._parts["column"].append(variables)
            self._parts["entry"].append(np.broadcast_to(coefficient, len(variables)))
        self._parts["least"].append(np.broadcast_to(low, size))
        self._parts["most"].append(np.broadcast_to(high, size))
        self._rows += size

    def maximised(self) -> tuple[Array, float]:
        """The best variables found, and what none can beat."""
        p = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        matrix = sparse.csr_array((p["entry"], (p["row"], p["column"])), (self._rows, self._size))
        given = {
            "bounds": Bounds(p["low"], p["high"]),
            "constraints": LinearConstraint(matrix, p["least"], p["most"]),
            "options": {"mip_rel_gap": GAP, "node_limit": MOST_NODES},
        }
        found = milp(-p["gain"], integrality=p["whole"], **given)
        if found.x is None:
            found = milp(-p["gain"], **given)
        if found.x is None:
            raise ValueError(
                "No plan keeps the store's limits within the site's connection and the allowance "
                "of cycles. Loosen one of them."
            )
        return found.x, -min(found.fun, found.get("mip_dual_bound") or found.fun)


def best_inventories(
    store: Store,
    prices: Array,
    site: Site | None,
    allowed: Allowed | None,
    start: float | None,
    worth: float = 0.0,
) -> Planned:
    """`worth` is that of a unit at the end. With no `start`, it ends where it began."""
    n, programme, buying, selling = len(prices), _Programme(), store.buying, store.selling
    paid, received = store.margins(np.arange(n), 0 * prices if site else prices)
    least, most = _site_room(site, n)
    most_in, most_out = np.minimum(buying.caps, most), np.minimum(selling.caps, -least)
    bought = programme.variables(n, 0, most_in, -paid)
    sold = programme.variables(n, 0, most_out, received)
    low, high = store.lowest.copy(), store.highest.copy()
    if start is not None:
        low[0] = high[0] = start
    held = programme.variables(n + 1, low, high, worth * (np.arange(n + 1) == n))
    moves = [(bought, -buying.gain), (sold, -selling.gain)]
    programme.require(0, [(held[1:], 1), (held[:-1], -store.retained), *moves], 0)
    if start is None:
        programme.require(0, [(held[:1], 1), (held[-1:], -1)], 0)
    for direction, amounts in ((buying, bought), (selling, sold)):
        _add_ratchets(programme, direction, amounts, held[:-1])

    at_market = store.margins(np.arange(n), prices)
    wasting_pays = at_market.received / -selling.gain > at_market.paid / buying.gain
    both = np.flatnonzero(wasting_pays & (most_in > 0) & (most_out > 0))
    charging = programme.variables(len(both), 0, 1, whole=len(both) <= MOST_BINARIES)
    programme.require(-np.inf, [(bought[both], 1), (charging, -most_in[both])], 0)
    programme.require(-np.inf, [(sold[both], 1), (charging, most_out[both])], most_out[both])

    if site:
        imported = programme.variables(n, 0, site.import_limit, -prices - site.import_fee)
        exported = programme.variables(n, 0, site.export_limit, prices)
        curtailed, need = programme.variables(n, 0, site.generation), site.demand - site.generation
        unserved = programme.variables(
            n, 0, (need - site.import_limit).clip(0), -site.shortfall_cost
        )
        supply = [
            (imported, 1),
            (sold, 1),
            (unserved, 1),
            (exported, -1),
            (bought, -1),
            (curtailed, -1),
        ]
        programme.require(need, list(supply), need)
    if allowed:
        days = np.arange(len(allowed.so_far))
        used = programme.variables(len(days), 0, allowed.so_far)
        terms: list[tuple[Indices, ArrayLike]] = [(used, 1), (used[:-1], -1), (sold, selling.gain)]
        programme.require(0, terms, 0, rows=[days, days[1:], allowed.day])
    found, bound = programme.maximised()
    return Planned(found[held], bound)


def _site_room(site: Site | None, steps: int) -> tuple[Array, Array]:
    if site is None:
        return np.full(steps, -np.inf), np.full(steps, np.inf)
    least, most = np.array([site.room(step) for step in range(steps)]).T
    return least, most


def _add_ratchets(
    programme: _Programme, direction: Direction, amounts: Indices, held: Indices
) -> None:
    """By the least concave function above them. Rates that taper are concave already."""
    levels = direction.levels
    for number, rates in enumerate(direction.rates):
        steps, corner = np.flatnonzero(direction.table == number), 0
        while corner < len(levels) - 1 and rates.min() < direction.caps.max():
            slopes = (rates[corner + 1 :] - rates[corner]) / (levels[corner + 1 :] - levels[corner])
            at_zero = rates[corner] - slopes.max() * levels[corner]
            programme.require(-np.inf, [(amounts[steps], 1), (held[steps], -slopes.max())], at_zero)
            corner += 1 + int(slopes.argmax())
