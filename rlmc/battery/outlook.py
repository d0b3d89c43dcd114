"""What a solve gives: the worth of the inventory in each interval, as the prices come in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rlmc.battery.horizon import Horizon, Offer
from rlmc.support.arrays import Array

# A price is plausible unless the model gives one beyond it less than this chance.
IMPLAUSIBLE = 0.01
# Plausible prices are scanned at so many points, and then the edge is halved so many times.
SCAN, HALVINGS = 13, 7
# A trade smaller than this share of the capacity is none.
NO_TRADE = 1e-7


class Worth(NamedTuple):
    """Of the inventory after an interval's trade."""

    levels: Array
    values: Array


class Seen(NamedTuple):
    forecast: float  # of the price, from the day before
    shock: float  # in the model's deviations


class Prospect(NamedTuple):
    """One interval to come."""

    step: int  # of the horizon
    likeliest: float
    lowest: float  # of the plausible prices
    highest: float
    worth_at: Callable[[float], Worth]  # if that price comes


class Outlook(ABC):
    """It must observe each interval in order, from the first of its stretch."""

    horizon: Horizon

    @abstractmethod
    def observe(self, interval: int, price: float) -> Seen:
        """A price of NaN is no news."""

    @abstractmethod
    def worth(self, interval: int) -> Worth:
        """After the interval that was observed last."""

    @abstractmethod
    def prospects(self, first: int) -> Iterator[Prospect]:
        """From the interval that is to be observed next, for a day or more."""

    def triggers(self, prospect: Prospect, held: float) -> tuple[float, float]:
        """Charge below the first price, and discharge above the second.

        NaN means at no plausible price, and an infinity at any.
        """
        store, site, step = self.horizon.store, self.horizon.site, prospect.step
        kept, (most_in, most_out) = store.retained[step] * held, store.rates(step, held)
        if site:
            most_out, most_in = min(most_out, -site.room(step)[0]), min(most_in, site.room(step)[1])
        to_limits = store.bought_for(
            np.array([store.lowest[step + 1], store.highest[step + 1]]) - kept
        )
        offer = Offer(store, site, step, kept, *to_limits.clip(-most_out, most_in).tolist())

        def edge(sign: int) -> float:
            def trades(price: float) -> bool:
                bought = offer.best(price, *prospect.worth_at(price))
                return sign * bought > NO_TRADE * store.capacity

            # The scan runs from the prices that favour the trade.
            scan = np.linspace(prospect.lowest, prospect.highest, SCAN)[::sign]
            score = np.where(list(map(trades, scan)), 1, -1).cumsum()
            if score.max() <= 0:
                return np.nan
            if (last := score.argmax()) == SCAN - 1:
                return sign * np.inf
            yes, no = scan[last : last + 2]
            for _ in range(HALVINGS):
                yes, no = (middle, no) if trades(middle := (yes + no) / 2) else (yes, middle)
            return float(yes)

        return edge(1), edge(-1)
