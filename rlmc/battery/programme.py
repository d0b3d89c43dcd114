"""The best plan at known prices for a battery on a site, or with a limit on its cycles.

The exact planner of `rlmc.storage` handles neither case, so the plan is a linear programme. Where a
price is so negative that it would pay to charge and discharge at once, a binary variable forbids
that. If there are too many such steps, the variables are relaxed. Branch and bound is limited by
its nodes and never by time, so the result does not depend on the machine.
"""

from typing import NamedTuple

import numpy as np

from rlmc.battery.site import BatterySite
from rlmc.sddp.mixed_integer import IntegerSolution, solve_mixed_integer
from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.storage.model.asset import Store
from rlmc.storage.model.rates import Direction
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import NEGLIGIBLE

# With more binary variables than this, all are relaxed to lie between 0 and 1, to save time.
MOST_BINARIES = 600
# Branch and bound stops after this many nodes.
MOST_NODES = 500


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
    """Return the best plan that can be found at known prices.

    It is optimal unless `MOST_BINARIES` or `MOST_NODES` is reached, or the ratchets are not
    concave. Its `bound` shows how much more another plan might earn.

    Args:
        prices: (steps,).
        throughput: the limit on cycles, if there is one.
        start: the first inventory. If it is None, the plan chooses one and must return to it.
        terminal_unit_value: the value of each MWh left in the cells at the end.
    """
    steps, buying, selling = len(prices), store.buying, store.selling

    # A site pays for the energy at its connection, which leaves only the battery's own costs here.
    paid, received = store.margins(np.arange(steps), np.zeros(steps) if site else prices)
    most_in, most_out = _rate_limits(store, site)
    programme, bought = _with_variables(ProgrammeBatch.empty(), steps, 0, most_in, profit=-paid)
    programme, sold = _with_variables(programme, steps, 0, most_out, profit=received)

    lowest, highest, unit_values = store.lowest.copy(), store.highest.copy(), np.zeros(steps + 1)
    unit_values[-1] = terminal_unit_value
    if start is not None:
        lowest[0] = highest[0] = start
    programme, held = _with_variables(programme, steps + 1, lowest, highest, profit=unit_values)

    inventory_balance = SparseMatrix.from_terms(
        (1, held[1:]), (-store.retained, held[:-1]), (-buying.gain, bought), (-selling.gain, sold)
    )
    programme = programme.with_rows(inventory_balance, 0, 0)
    if start is None:
        programme = programme.with_rows(
            SparseMatrix.from_terms((1, held[:1]), (-1, held[-1:])), 0, 0
        )
    programme = _with_ratchets(programme, buying, bought, held[:-1])
    programme = _with_ratchets(programme, selling, sold, held[:-1])

    at_market = store.margins(np.arange(steps), prices)
    wasting_pays = at_market.received / -selling.gain > at_market.paid / buying.gain
    tempted = np.flatnonzero(wasting_pays & (most_in > 0) & (most_out > 0))
    switches = programme.next_columns(len(tempted))
    programme = programme.with_switches(bought[tempted], sold[tempted])
    if site:
        programme = _with_site(programme, site, prices, bought, sold)
    if throughput:
        programme = _with_throughput_limits(programme, throughput, sold, -selling.gain)

    best = _maximise(programme, switches)
    return BatteryPlan(best.columns[held], best.bound)


def _maximise(programme: ProgrammeBatch, switches: Indices) -> IntegerSolution:
    """Solve with binary switches if that is affordable and succeeds, and else with relaxed ones."""
    best = None
    if 0 < len(switches) <= MOST_BINARIES:
        best = solve_mixed_integer(programme, switches, MOST_NODES, gap=NEGLIGIBLE)
    if best is None:
        best = solve_mixed_integer(programme, switches[:0], MOST_NODES)
    if best is None:
        raise ValueError(
            "No plan can meet the store's inventory limits within the site's import and export "
            "limits and the allowance of cycles. Loosen one of those limits."
        )
    return best


def _with_variables(
    programme: ProgrammeBatch,
    size: int,
    low: Array | float,
    high: Array | float,
    profit: Array | float = 0,
) -> tuple[ProgrammeBatch, Indices]:
    """Add `size` variables that earn `profit` for each unit. Also return their column numbers."""
    return programme.with_columns(np.ones(size), profit, low, high), programme.next_columns(size)


def _rate_limits(store: Store, site: BatterySite | None) -> tuple[Array, Array]:
    """Return the most MWh that can be bought and sold in each step, before any ratchets."""
    if site is None:
        return store.buying.caps, store.selling.caps
    least, most = np.array([site.purchase_limits(step) for step in range(store.steps)]).T
    return np.minimum(store.buying.caps, most), np.minimum(store.selling.caps, -least)


def _with_ratchets(
    programme: ProgrammeBatch, direction: Direction, amounts: Indices, held: Indices
) -> ProgrammeBatch:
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
            edge = SparseMatrix.from_terms((1, amounts[steps]), (-slopes.max(), held[steps]))
            programme = programme.with_rows(edge, -np.inf, intercept)
            corner += 1 + int(slopes.argmax())
    return programme


def _with_site(
    programme: ProgrammeBatch, site: BatterySite, prices: Array, bought: Indices, sold: Indices
) -> ProgrammeBatch:
    """Add the site's flows, their costs, and its energy balance in each step."""
    steps, net_demand = len(prices), site.demand - site.generation
    import_price = prices + site.import_fee
    most_unserved = (net_demand - site.import_limit).clip(0)
    programme, imported = _with_variables(programme, steps, 0, site.import_limit, -import_price)
    programme, exported = _with_variables(programme, steps, 0, site.export_limit, prices)
    programme, curtailed = _with_variables(programme, steps, 0, site.generation)
    programme, unserved = _with_variables(programme, steps, 0, most_unserved, -site.shortfall_cost)
    sources = [(1, flow) for flow in (imported, sold, unserved)]
    uses = [(-1, flow) for flow in (exported, bought, curtailed)]
    return programme.with_rows(SparseMatrix.from_terms(*sources, *uses), net_demand, net_demand)


def _with_throughput_limits(
    programme: ProgrammeBatch, limits: ThroughputLimits, sold: Indices, per_sale: float
) -> ProgrammeBatch:
    """Limit the cumulative throughput. Selling one MWh takes `per_sale` MWh from the cells.

    used[day] = used[day - 1] + per_sale × (the sum of that day's sales)
    """
    days = len(limits.cumulative)
    programme, used = _with_variables(programme, days, 0, limits.cumulative)
    so_far = SparseMatrix.from_terms((1, used))
    day_before = SparseMatrix(days, np.arange(1, days), used[:-1], np.full((1, days - 1), -1.0))
    sales = SparseMatrix(days, limits.day, sold, np.full((1, len(sold)), -per_sale))
    return programme.with_rows(so_far.beside(day_before, 0).beside(sales, 0), 0, 0)
