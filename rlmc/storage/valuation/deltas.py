"""Pathwise deltas: how much the value rises if one month's forward prices rise by 1.

The policy is nearly optimal, so adapting it to the new prices adds nothing to first order (the
envelope theorem). A delta is therefore what the policy's unchanged trades would gain:

    delta = E Σ net sales × discount factor × ∂spot/∂forward,  over the month's steps.
"""

import numpy as np
import pandas as pd

from rlmc.storage.model.asset import Discounts
from rlmc.storage.model.prices import FactorPrices, OwnPaths
from rlmc.storage.valuation.months import DeliveryMonths
from rlmc.support.arrays import Array
from rlmc.valuation.results import standard_error


class PathwiseDeltas:
    """Adds up the monthly deltas of one store or of several, from their trades on each path."""

    def __init__(
        self,
        months: DeliveryMonths,
        prices: FactorPrices | OwnPaths,
        discounts: Discounts,
        paths: int,
    ) -> None:
        self._months, self._prices, self._discounts = months, prices, discounts
        self._by_path = np.zeros((len(months.names), paths))

    def add_sales(self, paths: slice, step: int, spot: Array, net_sales: Array) -> None:
        """Record one step's net sales on some of the paths, with those paths' spot prices.

        Inventory that is sold after the last step counts in the last step's month, because the
        last step's forward price applies to it.
        """
        gains = net_sales * self._discounts.settled[step] * self._prices.exposure(step, spot)
        self._months.add_to_totals(self._by_path[:, paths], step, gains)

    def table(self) -> pd.DataFrame:
        """Return each month's `delta`, and its standard error `delta_stderr`."""
        columns = {
            "delta": self._by_path.mean(axis=1),
            "delta_stderr": standard_error(self._by_path),
        }
        return pd.DataFrame(columns, self._months.names)
