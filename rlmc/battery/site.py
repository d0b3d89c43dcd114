"""A site with generation and demand behind one grid connection: the paper's microgrid.

Amounts are MWh in an interval. The site imports at the price plus a fee, and exports at the price.
It curtails generation if that pays, or if the surplus cannot be exported. It leaves demand unserved
only if the import limit forces it to.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rlmc.support.arrays import Array

# The daily profile of generation or demand is a weighted mean of up to this many past days. Here
# and below, read "week" for "day" if the period is a week.
PROFILE_DAYS = 28
# The weights have this half-life in days, so that the profile follows the season.
PROFILE_HALF_LIFE = 7.0
# A forecast assumes that at most this share of a departure from the profile remains after a day.
MOST_PERSISTENCE_A_DAY = 0.8


class SiteFlows(NamedTuple):
    """A site's exchange with the grid, and the generation and demand that go unmatched."""

    imported: Array  # negative when exporting
    curtailed: Array
    unserved: Array


@dataclass(frozen=True, eq=False)
class BatterySite:
    """The site at which the battery stands. Its methods take the MWh that the battery `bought`."""

    generation: Array  # by interval
    demand: Array  # by interval
    import_limit: float  # infinite if there is none
    export_limit: float  # infinite if there is none
    import_fee: float  # per MWh imported
    shortfall_cost: float  # per MWh of unserved demand

    def flows(self, step: int | Array, price: Array | float, bought: Array | float) -> SiteFlows:
        """Return the cheapest flows that balance the site."""
        if_all_curtailed = self.demand[step] + bought  # the net import in that case
        if_none_curtailed = if_all_curtailed - self.generation[step]
        # The site wants the largest import if it is paid to import, even after the fee. At other
        # negative prices it wants no exchange at all, and otherwise the largest export.
        wanted = np.where(
            np.less(price, -self.import_fee), np.inf, np.where(np.less(price, 0), 0, -np.inf)
        )
        imported = np.clip(wanted, if_none_curtailed, if_all_curtailed)
        imported = imported.clip(-self.export_limit, self.import_limit)
        surplus = imported - if_none_curtailed
        return SiteFlows(imported, np.maximum(surplus, 0), np.maximum(-surplus, 0))

    def cash(self, step: int | Array, price: Array | float, bought: Array | float) -> Array:
        """Return the site's export revenue, less the costs of imports and of unserved demand."""
        imported, _, unserved = self.flows(step, price, bought)
        fee = self.import_fee * np.maximum(imported, 0)
        return -price * imported - fee - self.shortfall_cost * unserved

    def kinks(self, step: int | Array) -> list[Array]:
        """Return the battery's purchases at which `cash` may have a kink.

        Each is a purchase that brings the site's net import to zero or to a limit of the
        connection, with either all or none of the generation curtailed.
        """
        demand, limits = self.demand[step], [0.0, self.import_limit, -self.export_limit]
        needs = demand, demand - self.generation[step]
        return [limit - need for limit in limits if np.isfinite(limit) for need in needs]

    def purchase_limits(self, step: int) -> tuple[float, float]:
        """Return the least and the most that the connection lets the battery buy."""
        spare = self.import_limit + self.generation[step] - self.demand[step]
        return -self.export_limit - self.demand[step], max(spare, 0.0)

    def during(self, first: int, stop: int) -> "BatterySite":
        """Return the site for the intervals from `first` up to `stop`, renumbered from 0."""
        return replace(self, generation=self.generation[first:stop], demand=self.demand[first:stop])

    def forecast(self, known: int, first: int, stop: int, per_day: int) -> "BatterySite":
        """Forecast the site's intervals from `first` up to `stop`, using those before `known`."""
        generation, demand = (
            _forecast(values[:known], stop - known, per_day)[first - known :]
            for values in (self.generation, self.demand)
        )
        return replace(self, generation=generation, demand=demand)


def _forecast(past: Array, ahead: int, per_day: int) -> Array:
    """Forecast `ahead` intervals as the daily profile plus the latest residual, which decays."""
    days = min(len(past) // per_day, PROFILE_DAYS)
    by_day = past[len(past) - days * per_day :].reshape(days, per_day)
    age = np.arange(days)[::-1]
    profile = np.average(by_day, axis=0, weights=0.5 ** (age / PROFILE_HALF_LIFE))
    residuals = (by_day - profile).ravel()

    # The decay is estimated at a lag of three hours, where short-lived noise has already gone.
    lag = max(per_day // 8, 1)
    autocorrelation = residuals[lag:] @ residuals[:-lag] / (residuals @ residuals or 1.0)
    decay = min(max(autocorrelation, 0.0) ** (1 / lag), MOST_PERSISTENCE_A_DAY ** (1 / per_day))
    return (np.resize(profile, ahead) + residuals[-1] * decay ** np.arange(1, ahead + 1)).clip(0)
