"""The best plan at known prices for a battery on a site, or with a limit on its cycles.

The exact planner of `rlmc.storage` handles neither case, so the plan is a linear programme. Where a
price is so negative that it would pay to charge and discharge at once, a binary variable forbids
that. The search is limited by its nodes and never by time, so the result does not depend on the
machine.

The programme is built from whole arrays and solved by SciPy's interface to HiGHS. The modelling
layer of highspy builds each constraint in Python, which takes up to twice as long in all.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from rlmc.battery.site import BatterySite
from rlmc.storage.model.asset import Store
from rlmc.storage.model.rates import Direction
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import NEGLIGIBLE

# These two limits keep the solve short. With more binary variables than this, all are relaxed to
# lie between 0 and 1. `BatteryPlan.bound` shows how much either limit may have cost.
MOST_BINARIES, MOST_NODES = 600, 500


class ThroughputLimits(NamedTuple):
    """A limit on cycles, as the energy that may leave the cells."""

    day: Indices  # (steps,), the day of each step, from 0
    cumulative: Array  # (days,), the MWh that may have left by the end of each day


class BatteryPlan(NamedTuple):
    """The best plan that was found."""

    inventory: Array  # (steps + 1,)
    bound: float  # an upper bound on the cash of any plan, including the site's cash


def best_inventories(
    store: Store,
    prices: Array,
    site: BatterySite | None,
    throughput: ThroughputLimits | None,
    start: float | None,
    terminal_unit_value: float = 0.0,
) -> BatteryPlan:
    """Return the plan that earns most at these prices, which have the shape (steps,).

    Args:
        start: the first inventory. If it is None, the plan chooses one and must return to it.
        terminal_unit_value: the value of each MWh left in the cells at the end.
    """
    steps, programme = len(prices), _MixedIntegerProgramme()
    buying, selling = store.buying, store.selling

    # A site pays for the energy at its connection, which leaves only the battery's own costs here.
    paid, received = store.margins(np.arange(steps), np.zeros(steps) if site else prices)
    most_in, most_out = _rate_limits(store, site)
    bought = programme.add_variables(steps, 0, most_in, profit=-paid)
    sold = programme.add_variables(steps, 0, most_out, profit=received)

    lowest, highest, unit_values = store.lowest.copy(), store.highest.copy(), np.zeros(steps + 1)
    unit_values[-1] = terminal_unit_value
    if start is not None:
        lowest[0] = highest[0] = start
    held = programme.add_variables(steps + 1, lowest, highest, profit=unit_values)

    inventory_balance = [
        _LinearTerm(held[1:], 1),
        _LinearTerm(held[:-1], -store.retained),
        _LinearTerm(bought, -buying.gain),
        _LinearTerm(sold, -selling.gain),
    ]
    programme.add_constraints(0, inventory_balance, 0)
    if start is None:
        programme.add_constraints(0, [_LinearTerm(held[:1], 1), _LinearTerm(held[-1:], -1)], 0)
    _add_ratchets(programme, buying, bought, held[:-1])
    _add_ratchets(programme, selling, sold, held[:-1])

    at_market = store.margins(np.arange(steps), prices)
    wasting_pays = at_market.received / -selling.gain > at_market.paid / buying.gain
    tempted = np.flatnonzero(wasting_pays & (most_in > 0) & (most_out > 0))
    _forbid_both_at_once(
        programme, bought[tempted], sold[tempted], most_in[tempted], most_out[tempted]
    )
    if site:
        _add_site(programme, site, prices, bought, sold)
    if throughput:
        _add_throughput_limits(programme, throughput, sold, -selling.gain)

    solution, bound = programme.maximise()
    return BatteryPlan(solution[held], bound)


class _LinearTerm(NamedTuple):
    """One term, coefficient × variable, for each constraint of a block."""

    variables: Indices
    coefficients: ArrayLike  # one for each variable, or one for all
    rows: Indices | None = None  # each variable's constraint; by default the k-th is in the k-th


class _MixedIntegerProgramme:
    """A programme whose variables and constraints are added in blocks, from whole arrays."""

    def __init__(self) -> None:
        self._variables = self._constraints = 0
        # Each list has an array for each block. The last axis of that array runs over the block.
        self._variable_data: list[Array] = []  # lower bound, upper bound, profit, integrality
        self._constraint_bounds: list[Array] = []  # lower, upper
        self._positions: list[Indices] = []  # row and column of the matrix's entries
        self._entries: list[Array] = []

    def add_variables(
        self,
        size: int,
        low: ArrayLike,
        high: ArrayLike,
        *,
        profit: ArrayLike = 0,
        integer: bool = False,
    ) -> Indices:
        """Add `size` variables that earn `profit` for each unit, and return their indices."""
        self._variable_data.append(_stacked(size, low, high, profit, integer))
        self._variables += size
        return np.arange(self._variables - size, self._variables)

    def add_constraints(self, low: ArrayLike, terms: list[_LinearTerm], high: ArrayLike) -> None:
        """Require low ≤ Σ terms ≤ high, with one constraint for each variable of the first term."""
        size = len(terms[0].variables)
        for term in terms:
            rows = np.arange(size) if term.rows is None else term.rows
            self._positions.append(np.array([self._constraints + rows, term.variables]))
            self._entries.append(np.broadcast_to(term.coefficients, len(rows)))
        self._constraint_bounds.append(_stacked(size, low, high))
        self._constraints += size

    def maximise(self) -> tuple[Array, float]:
        """Return the best solution that is found, and an upper bound on the optimal profit."""
        low, high, profit, integrality = np.hstack(self._variable_data)
        rows, columns = np.hstack(self._positions)
        shape = self._constraints, self._variables
        matrix = sparse.csr_array((np.hstack(self._entries), (rows, columns)), shape)
        arguments = {
            "bounds": Bounds(low, high),
            "constraints": LinearConstraint(matrix, *np.hstack(self._constraint_bounds)),
            "options": {"mip_rel_gap": NEGLIGIBLE, "node_limit": MOST_NODES},
        }
        found = milp(-profit, integrality=integrality, **arguments)
        if found.x is None:  # no integer solution was found, so use the linear relaxation
            found = milp(-profit, **arguments)
        if found.x is None:
            raise ValueError(
                "No plan can meet the store's inventory limits within the site's import and export "
                "limits and the allowance of cycles. Loosen one of those limits."
            )
        return found.x, -min(found.fun, found.get("mip_dual_bound") or found.fun)


def _stacked(size: int, *rows: ArrayLike) -> Array:
    """Return (rows, size), in which a row that is given as one number is repeated."""
    return np.array([np.broadcast_to(row, size) for row in rows], float)


def _rate_limits(store: Store, site: BatterySite | None) -> tuple[Array, Array]:
    """Return the most MWh that can be bought and sold in each step, before any ratchets."""
    if site is None:
        return store.buying.caps, store.selling.caps
    least, most = np.array([site.purchase_limits(step) for step in range(store.steps)]).T
    return np.minimum(store.buying.caps, most), np.minimum(store.selling.caps, -least)


def _add_ratchets(
    programme: _MixedIntegerProgramme, direction: Direction, amounts: Indices, held: Indices
) -> None:
    """Limit the amounts by the concave envelope of the ratchets, with a constraint for each edge.

    This is exact for rates that taper, which are concave already. Otherwise it is a relaxation.
    """
    levels = direction.levels
    for number, rates in enumerate(direction.rates):
        if rates.min() >= direction.caps.max():
            continue  # this table of ratchets never binds
        steps, corner = np.flatnonzero(direction.table == number), 0
        while corner < len(levels) - 1:
            # The envelope's next edge is the steepest line from this corner to a later one.
            slopes = (rates[corner + 1 :] - rates[corner]) / (levels[corner + 1 :] - levels[corner])
            intercept = rates[corner] - slopes.max() * levels[corner]
            terms = [_LinearTerm(amounts[steps], 1), _LinearTerm(held[steps], -slopes.max())]
            programme.add_constraints(-np.inf, terms, intercept)
            corner += 1 + int(slopes.argmax())


def _forbid_both_at_once(
    programme: _MixedIntegerProgramme,
    bought: Indices,
    sold: Indices,
    most_in: Array,
    most_out: Array,
) -> None:
    """Require bought ≤ most_in × charging and sold ≤ most_out × (1 - charging), for a binary."""
    charging = programme.add_variables(len(bought), 0, 1, integer=len(bought) <= MOST_BINARIES)
    programme.add_constraints(-np.inf, [_LinearTerm(bought, 1), _LinearTerm(charging, -most_in)], 0)
    programme.add_constraints(
        -np.inf, [_LinearTerm(sold, 1), _LinearTerm(charging, most_out)], most_out
    )


def _add_site(
    programme: _MixedIntegerProgramme,
    site: BatterySite,
    prices: Array,
    bought: Indices,
    sold: Indices,
) -> None:
    """Add the site's flows, their costs, and its energy balance in each step."""
    steps, net_demand = len(prices), site.demand - site.generation
    imported = programme.add_variables(
        steps, 0, site.import_limit, profit=-prices - site.import_fee
    )
    exported = programme.add_variables(steps, 0, site.export_limit, profit=prices)
    curtailed = programme.add_variables(steps, 0, site.generation)
    most_unserved = (net_demand - site.import_limit).clip(0)
    unserved = programme.add_variables(steps, 0, most_unserved, profit=-site.shortfall_cost)
    sources = [_LinearTerm(flow, 1) for flow in (imported, sold, unserved)]
    uses = [_LinearTerm(flow, -1) for flow in (exported, bought, curtailed)]
    programme.add_constraints(net_demand, sources + uses, net_demand)


def _add_throughput_limits(
    programme: _MixedIntegerProgramme, limits: ThroughputLimits, sold: Indices, per_sale: float
) -> None:
    """Limit the cumulative throughput. Selling one MWh takes `per_sale` MWh from the cells."""
    days = np.arange(len(limits.cumulative))
    used = programme.add_variables(len(days), 0, limits.cumulative)
    # used[day] = used[day - 1] + per_sale × (the sum of that day's sales)
    terms = [
        _LinearTerm(used, 1),
        _LinearTerm(used[:-1], -1, rows=days[1:]),
        _LinearTerm(sold, -per_sale, rows=limits.day),
    ]
    programme.add_constraints(0, terms, 0)
