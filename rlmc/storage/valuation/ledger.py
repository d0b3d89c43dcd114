"""What a policy trades and earns in each month, on the paths of its value.

A delta is how much the value rises with one month's forward prices. The policy is the best, so
changing it adds nothing to first order, and the delta is what its own trades gain (the envelope
theorem):  Σ -bought × discount × ∂spot/∂forward, over the month's steps.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from rlmc.bellman.choice import Choice
from rlmc.problems.dynamics import States
from rlmc.storage.cases.calendar import Dates
from rlmc.storage.model.contract import Contract
from rlmc.support.arrays import Array


class Months:
    """Shares each step among the months in which it delivers."""

    def __init__(self, dates: Dates) -> None:
        steps, waits = dates.delivered, int(dates.waits)
        cuts = steps.union(pd.date_range(steps[0].normalize(), steps[-1], freq="MS"))
        cuts = cuts[cuts >= steps[0]]
        self._month, months = pd.factorize(cuts[:-1].strftime("%Y-%m"))
        self.names = pd.Index(months, name="month")
        self._step = steps.searchsorted(cuts[:-1], "right") - 1 + waits
        lengths = np.asarray(cuts[1:] - cuts[:-1], float)
        self._of_step = lengths / np.bincount(self._step, lengths)[self._step]
        self._of_month = lengths / np.bincount(self._month, lengths)[self._month]

    def add(self, totals: Array, step: int, amounts: Array | float) -> None:
        """To totals (months, paths)."""
        for part in range(*self._step.searchsorted([step, step + 1])):
            totals[self._month[part]] += self._of_step[part] * amounts

    def average_in(self, means: Array, step: int, prices: Array) -> None:
        for part in range(*self._step.searchsorted([step, step + 1])):
            means[self._month[part]] += self._of_month[part] * prices

    def totals(self, by_step: Array) -> Array:
        return np.bincount(self._month, self._of_step * by_step[self._step])

    def means(self, by_step: Array) -> Array:
        return np.bincount(self._month, self._of_month * by_step[self._step])


class Ledger:
    """It watches an evaluation. Each account is (months, paths)."""

    def __init__(self, contract: Contract, paths: int) -> None:
        self._contract, self._months = contract, Months(contract.dates)
        accounts = np.zeros((6, len(self._months.names), paths))
        self._bought, self._sold, self._cash, self._deltas = accounts[:4]
        self._price_gain, self._surprise = accounts[4:]  # both from the spot price less the forward

    def decision(self, first: int, choice: Choice) -> None:
        (step, factors, _), bought = choice.states, choice.control[:, 0]
        rows = slice(first, first + len(bought))
        self._months.add(self._bought[:, rows], step, bought.clip(min=0))
        self._months.add(self._sold[:, rows], step, -bought.clip(max=0))
        self._enter(rows, step, choice.states, -bought, choice.reward)
        prices = self._contract.prices
        surprise = prices.spot(step, factors) - prices.forward[step]
        self._months.average_in(self._surprise[:, rows], step, surprise)

    def end(self, first: int, states: States, terminal_reward: Array) -> None:
        """What is left over counts in the last step's month, at whose forward it is sold."""
        sold = states.inventory[:, 0] * (self._contract.store.terms.end == "spot")
        self._enter(slice(first, first + len(sold)), states.step - 1, states, sold, terminal_reward)

    def _enter(self, rows: slice, booked: int, states: States, sold: Array, cash: Array) -> None:
        prices, step = self._contract.prices, states.step
        spot = prices.spot(step, states.factors)
        discounted = sold * self._contract.store.discounts.settled[step]
        self._months.add(self._cash[:, rows], booked, cash)
        self._months.add(self._deltas[:, rows], booked, discounted * prices.exposure(step, spot))
        gain = discounted * (spot - prices.forward[step])
        self._months.add(self._price_gain[:, rows], booked, gain)

    @cached_property
    def _hedged_cash(self) -> Array:
        """With each month's delta sold forward today, and settled at its mean spot price."""
        return self._cash - self._deltas.mean(axis=1, keepdims=True) * self._surprise

    @property
    def hedged_profits(self) -> Array:
        return self._hedged_cash.sum(axis=0)

    def table(self, value: float) -> pd.DataFrame:
        """The months' accounts, whose cash is made to add up to `value`.

        `value` includes a control variate. That correction is allocated to the months by each
        one's regression on the total profit.
        """
        hedged, profits = self._hedged_cash, self.hedged_profits
        off = profits - profits.mean()
        shares = hedged @ off / (off @ off) if off.any() else np.full(len(hedged), 1 / len(hedged))
        cash = hedged - np.outer(shares, profits - value)
        at_forwards = (self._cash - self._price_gain).mean(axis=1)
        intrinsic = self._intrinsic_cash()
        columns = {
            "forward": self._months.means(self._contract.prices.forward),
            "delta": self._deltas.mean(axis=1),
            "delta_stderr": _errors(self._deltas),
            "bought": self._bought.mean(axis=1),
            "sold": self._sold.mean(axis=1),
            "cash": cash.mean(axis=1),
            "cash_stderr": _errors(cash),
            "intrinsic": intrinsic,
            "from_prices": cash.mean(axis=1) - at_forwards,
            "from_volumes": at_forwards - intrinsic,
        }
        return pd.DataFrame(columns, self._months.names) + 0.0  # no negative zero

    def _intrinsic_cash(self) -> Array:
        contract = self._contract
        plan, forward = contract.intrinsic, contract.prices.forward
        cash = contract.store.margins(np.arange(len(plan.bought)), forward[:-1]).cash(plan.bought)
        cash[-1] += contract.left_over(forward[-1]) * plan.inventory[-1]
        return self._months.totals(cash)


def _errors(by_path: Array) -> Array:
    return (by_path - by_path[:, :1]).std(axis=1, ddof=1) / np.sqrt(by_path.shape[1])
