"""A site with generation and demand behind one connection: the paper's microgrid.

Amounts are MWh in an interval. The site imports at the price plus a fee and exports at the price.
It curtails whatever pays or cannot be exported, and sheds demand only if it cannot be imported.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rlmc.support.arrays import Array

# A forecast starts from the usual day, with this half-life in days, over this many days.
HALF_LIFE, DAYS = 7.0, 28
# Nothing is known to fade more slowly than this, from one day to the next.
MOST_PERSISTENCE_A_DAY = 0.8


class Flows(NamedTuple):
    imported: Array  # negative when exporting
    curtailed: Array
    unserved: Array


@dataclass(frozen=True, eq=False)
class Site:
    generation: Array
    demand: Array
    import_limit: float  # infinite if there is none
    export_limit: float
    import_fee: float
    shortfall_cost: float

    def flows(self, step: int | Array, price: Array | float, bought: Array | float) -> Flows:
        """The cheapest ones, given what the battery buys."""
        with_none = self.demand[step] + bought  # what it would import with no generation
        with_all = with_none - self.generation[step]
        wish = np.where(
            np.less(price, -self.import_fee), np.inf, np.where(np.less(price, 0), 0, -np.inf)
        )
        imported = np.clip(wish, with_all, with_none).clip(-self.export_limit, self.import_limit)
        surplus = imported - with_all
        return Flows(imported, np.maximum(surplus, 0), np.maximum(-surplus, 0))

    def cash(self, step: int | Array, price: Array | float, bought: Array | float) -> Array:
        imported, _, unserved = self.flows(step, price, bought)
        fee = self.import_fee * np.maximum(imported, 0)
        return -price * imported - fee - self.shortfall_cost * unserved

    def kinks(self, step: int | Array) -> list[Array]:
        """The purchases at which the cash may bend."""
        demand, limits = self.demand[step], [0.0, self.import_limit, -self.export_limit]
        needs = demand, demand - self.generation[step]
        return [limit - need for limit in limits if np.isfinite(limit) for need in needs]

    def room(self, step: int) -> tuple[float, float]:
        """The least and the most that the battery may buy."""
        spare = self.import_limit + self.generation[step] - self.demand[step]
        return -self.export_limit - self.demand[step], max(spare, 0.0)

    def during(self, first: int, stop: int) -> "Site":
        return replace(self, generation=self.generation[first:stop], demand=self.demand[first:stop])

    def forecast(self, known: int, first: int, stop: int, per_day: int) -> "Site":
        """For the intervals from `first` to `stop`, from those before `known` alone."""
        generation, demand = (
            _forecast(values[:known], stop - known, per_day)[first - known :]
            for values in (self.generation, self.demand)
        )
        return replace(self, generation=generation, demand=demand)


def _forecast(past: Array, ahead: int, per_day: int) -> Array:
    """The usual day, plus the latest departure from it, which fades as earlier ones have."""
    days = min(len(past) // per_day, DAYS)
    by_day = past[len(past) - days * per_day :].reshape(days, per_day)
    usual = np.average(by_day, axis=0, weights=0.5 ** (np.arange(days)[::-1] / HALF_LIFE))
    off, lag = (by_day - usual).ravel(), max(per_day // 8, 1)  # three hours show what lasts
    kept = off[lag:] @ off[:-lag] / (off @ off or 1.0)
    fading = min(max(kept, 0.0) ** (1 / lag), MOST_PERSISTENCE_A_DAY ** (1 / per_day))
    return (np.resize(usual, ahead) + off[-1] * fading ** np.arange(1, ahead + 1)).clip(0)
