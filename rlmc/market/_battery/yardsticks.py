"""What to compare a policy with: perfect foresight from above, and a fixed schedule from below."""

from math import ceil

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from rlmc.market._battery.battery import Battery
from rlmc.market._battery.intervals import Intervals
from rlmc.support.checks import Array
from rlmc.support.progress import counted


def best_trades(battery: Battery, prices: Array, start: float | None) -> Array:
    """The best amounts to buy at known prices, by HiGHS. With no `start` the plan is a loop.

    Buying and selling at once would burn energy, which pays only at a negative price. Those
    intervals alone get a binary for the direction. Where they run on for days, proving the last
    fraction of a percent can take for ever, so the search has limits.
    """
    n, gain, unit = len(prices), battery.efficiency, battery.capacity
    known, prices = ~np.isnan(prices), np.nan_to_num(prices)
    sell, buy = np.abs(battery.limits) / unit
    costs = np.array([prices + battery.wear_cost * gain, battery.wear_cost / gain - prices])
    torn = np.flatnonzero(costs[0] / gain + costs[1] * gain < -1e-12 * np.abs(prices))
    one, before = sparse.eye_array(n, format="csr"), sparse.eye_array(n, k=-1, format="csr")
    before = before + sparse.eye_array(n, k=n - 1) * (start is None)
    binary, first = sparse.eye_array(len(torn)), np.eye(1, n)[0] * (start or 0.0) / unit
    rows = [  # in (bought, sold, inventory after, is buying)
        ([gain * one, -one / gain, before - one, None], -first, -first),
        ([one[torn], None, None, -buy * binary], -np.inf, np.zeros(len(torn))),
        ([None, one[torn], None, sell * binary], -np.inf, np.full(len(torn), sell)),
        # Implied by the rest, but they make the relaxation much tighter.
        ([gain * one[torn], None, before[torn], None], -np.inf, 1 - first[torn]),
        ([None, one[torn] / gain, -before[torn], None], -np.inf, first[torn]),
    ]
    blocks, low, high = zip(*rows, strict=True)
    lows = [np.broadcast_to(a, b.shape) for a, b in zip(low, high, strict=True)]
    found = milp(
        np.append(costs / (np.abs(costs).mean() or 1) + 1e-7, np.zeros(n + len(torn))),
        integrality=np.arange(3 * n + len(torn)) >= 3 * n,
        bounds=Bounds(0, np.concatenate([buy * known, sell * known, np.ones(n + len(torn))])),
        constraints=LinearConstraint(
            sparse.block_array(blocks), np.concatenate(lows), np.concatenate(high)
        ),
        options={
            "mip_rel_gap": 1e-7 if len(torn) < 100 else 1e-4,
            "node_limit": 1_000,
            "time_limit": 3 + n / 200,
        },
    )
    if found.x is None:
        raise ValueError(f"HiGHS found no plan ({found.message}). Look for an absurd price.")
    stored = unit * (gain * found.x[:n] - found.x[n : 2 * n] / gain)
    return stored * np.where(stored > 0, 1 / gain, gain)


def follow(battery: Battery, wanted: Array, held: float = 0.0) -> tuple[Array, float]:
    """As much of each wanted amount as fits, and the inventory at the end."""
    bought = np.empty(len(wanted))
    for t, amount in enumerate(wanted.tolist()):
        bought[t], held = battery.trade(held, amount)
    return bought, held


def perfect_foresight(battery: Battery, prices: Array, slots: int) -> Array:
    """Solve in pieces, to keep the time linear. Each piece looks well beyond its own end."""
    ahead = max(3 * slots, ceil(6 * battery.duration))
    size, held, parts = max(3 * ahead, 1_000), 0.0, []
    places = np.flatnonzero(~np.isnan(prices))  # a gap changes nothing, however long
    for first in counted(range(0, len(places), size), "perfect foresight"):
        plan = best_trades(battery, prices[places[first : first + size + ahead]], held)
        part, held = follow(battery, plan[:size], held)
        parts.append(part)
    bought = np.zeros(len(prices))
    bought[places] = np.concatenate(parts)
    return bought


def fixed_schedule(battery: Battery, series: Intervals, first: int) -> Array:
    """Repeat the best loop for the mean shape of the last 28 days, and renew it every week."""
    cycles, week = series.cycle[first:], 7 // series.days
    plans = np.array(
        [
            best_trades(battery, series.table[max(c - 4 * week, 0) : c].mean(axis=0), None)
            for c in range(cycles[0], cycles[-1] + 1, week)
        ]
    )
    wanted = plans[(cycles - cycles[0]) // week, series.slot[first:]]
    return follow(battery, wanted * ~np.isnan(series.prices[first:]))[0]
