"""What one store's policy trades and earns in each month, on the paths that value it."""

from functools import cached_property

import numpy as np
import pandas as pd

from rlmc.bellman.choice import Choice
from rlmc.problems.dynamics import States
from rlmc.storage.model.contract import Contract
from rlmc.storage.valuation.deltas import PathwiseDeltas
from rlmc.storage.valuation.months import DeliveryMonths
from rlmc.support.arrays import Array
from rlmc.valuation.results import standard_error


class Ledger:
    """An `Observer` of an evaluation, which keeps monthly accounts for each path.

    Attributes:
        deltas: the deltas of the trades that it has observed.
    """

    def __init__(self, contract: Contract, paths: int) -> None:
        self._contract, self._months = contract, DeliveryMonths(contract.dates)
        self.deltas = PathwiseDeltas(self._months, contract.prices, contract.store.discounts, paths)
        shape = len(self._months.names), paths
        self._bought = np.zeros(shape)
        self._sold = np.zeros(shape)
        self._cash = np.zeros(shape)  # discounted
        self._price_gain = np.zeros(shape)  # the part of the cash that is due to spot - forward
        self._spot_less_forward = np.zeros(shape)  # the mean of spot - forward over the month

    def decision(self, first: int, choice: Choice) -> None:
        """Record one step's trades on a batch of paths. `first` is the number of its first path."""
        prices, months = self._contract.prices, self._months
        step, bought = choice.states.step, choice.control[:, 0]
        paths, spot = slice(first, first + len(bought)), prices.spot(step, choice.states.factors)
        months.add_to_totals(self._bought[:, paths], step, bought.clip(min=0))
        months.add_to_totals(self._sold[:, paths], step, -bought.clip(max=0))
        months.add_to_means(self._spot_less_forward[:, paths], step, spot - prices.forward[step])
        self._add_sales(paths, step, spot, -bought, choice.reward)

    def end(self, first: int, states: States, terminal_reward: Array) -> None:
        """Record the end of a batch of paths: under `end: spot`, the sale of what is left."""
        if self._contract.store.terms.end == "spot":
            sold = states.inventory[:, 0]
        else:
            sold = np.zeros(len(terminal_reward))
        spot = self._contract.prices.spot(states.step, states.factors)
        self._add_sales(slice(first, first + len(sold)), states.step, spot, sold, terminal_reward)

    def _add_sales(
        self, paths: slice, step: int, spot: Array, net_sales: Array, cash: Array
    ) -> None:
        discount = self._contract.store.discounts.settled[step]
        price_gain = net_sales * discount * (spot - self._contract.prices.forward[step])
        self._months.add_to_totals(self._cash[:, paths], step, cash)
        self._months.add_to_totals(self._price_gain[:, paths], step, price_gain)
        self.deltas.add_sales(paths, step, spot, net_sales)

    @cached_property
    def _hedged_cash(self) -> Array:
        """The cash (months, paths) under a static delta hedge.

        Each month's delta is sold forward on the valuation date, and is settled at that month's
        mean spot price.
        """
        deltas = self.deltas.table()["delta"].to_numpy()
        return self._cash - deltas[:, None] * self._spot_less_forward

    @property
    def hedged_profits(self) -> Array:
        """Each path's profit under the static delta hedge."""
        return self._hedged_cash.sum(axis=0)

    def table(self, value: float) -> pd.DataFrame:
        """Return the table of `StoreValue.monthly`, whose cash is made to add up to `value`."""
        cash = self._cash_adding_up_to(value)
        at_forwards = (self._cash - self._price_gain).mean(axis=1)
        intrinsic, deltas = self._intrinsic_cash(), self.deltas.table()
        columns = {
            "forward": self._months.means(self._contract.prices.forward),
            "delta": deltas["delta"],
            "delta_stderr": deltas["delta_stderr"],
            "bought": self._bought.mean(axis=1),
            "sold": self._sold.mean(axis=1),
            "cash": cash.mean(axis=1),
            "cash_stderr": standard_error(cash),
            "intrinsic": intrinsic,
            "from_prices": cash.mean(axis=1) - at_forwards,
            "from_volumes": at_forwards - intrinsic,
        }
        return pd.DataFrame(columns, self._months.names) + 0.0  # turns -0.0 into 0.0

    def _cash_adding_up_to(self, value: float) -> Array:
        """Return the hedged cash (months, paths), corrected to total `value` on every path.

        `value` includes a control variate. That correction is allocated to the months by each
        one's regression on the total profit, or equally if the profit is certain.
        """
        hedged, profits = self._hedged_cash, self.hedged_profits
        centred = profits - profits.mean()
        if centred.any():
            shares = hedged @ centred / (centred @ centred)
        else:
            shares = np.full(len(hedged), 1 / len(hedged))
        return hedged - np.outer(shares, profits - value)

    def _intrinsic_cash(self) -> Array:
        """Return each month's discounted cash from the intrinsic plan, at the forward prices.

        The last month includes the value of any inventory that is left over.
        """
        contract = self._contract
        plan, forward = contract.intrinsic, contract.prices.forward
        cash = contract.store.margins(np.arange(len(plan.bought)), forward[:-1]).cash(plan.bought)
        cash[-1] += contract.left_over(forward[-1]) * plan.inventory[-1]
        return self._months.totals(cash)
