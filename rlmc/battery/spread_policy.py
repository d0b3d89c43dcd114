"""Regress-later on the spread model, solved whenever a day's day-ahead prices come out.

The basis is the bins' indicators times hat functions of the two averages, with one training point
for each. The regression is then the identity, and the model gives each function's expectation:

    continuation[j, a] = Σ_b chance[j, a, b] Σ_j' recall[b, j, j'] V[j', b].
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from rlmc.battery import spread_model
from rlmc.battery.horizon import Horizon, further_cycles
from rlmc.battery.outlook import IMPLAUSIBLE, Outlook, Prospect, Seen, Worth
from rlmc.battery.setup import Setup
from rlmc.battery.spread_model import Fitted
from rlmc.bellman.grid_bellman import GridBellman
from rlmc.bellman.levels import default_grid
from rlmc.problems.autoregression import Autoregression
from rlmc.support.arrays import Array

# The grid is coarse, because the model's error is far greater than its own.
ACCURACY = 0.4
# A solve looks at least this many hours beyond its last decision.
HOURS_BEYOND = 11
# The model is fitted anew when its history has grown by this share, or by so many days.
GROWTH, MOST_DAYS_BETWEEN_FITS = 0.1, 28
# A shock beyond the outer bins, or into one that seemed impossible, counts as this rare.
RAREST = 1e-5
# The problem needs some process. It is not used, since the points are the prices themselves.
ANY_PROCESS = Autoregression(0.0, slope=0.0, covariance=1.0)


class SpreadOutlooks:
    """Makes each stretch's outlook, and carries the model and its averages from one to the next."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._fitted_at = setup, 0
        self._last: SpreadOutlook | None = None

    def starts(self) -> Array:
        """The intervals at which it solves."""
        return self._setup.publications

    def at(self, start: int, toll: float) -> "SpreadOutlook":
        setup, slots = self._setup, self._setup.series.slots
        assert setup.day_ahead is not None
        grown, last = start - self._fitted_at, self._last
        if last and grown < min(GROWTH * self._fitted_at, MOST_DAYS_BETWEEN_FITS * slots):
            fitted = Fitted(last.model, last.averages, last.spread)
        else:
            past, self._fitted_at = slice(max(start - spread_model.WINDOW * slots, 0), start), start
            prices, hour = (setup.series.prices[past], setup.day_ahead[past]), setup.wall.hour[past]
            fitted = spread_model.fit(*prices, np.asarray(hour), setup.series.hours)
        # The last day that has been published stands in for any after it.
        last_day = int(setup.publications.searchsorted(start, "right"))
        known_until, next_solve = (
            setup.day.searchsorted(last_day, "right"),
            setup.publications[last_day],
        )
        stop = max(
            known_until, start + slots, next_solve + round(HOURS_BEYOND / setup.series.hours)
        )
        stop += further_cycles(setup.battery, slots) * slots
        again = np.resize(setup.day_ahead[known_until - slots : known_until], stop - known_until)
        day_ahead = np.append(setup.day_ahead[start:known_until], again)
        steps = range(start, stop)
        horizon = Horizon.of(setup, steps, start, toll, setup.series.usually_open(steps))
        self._last = SpreadOutlook(
            horizon, fitted, day_ahead, np.asarray(setup.wall.hour[start:stop])
        )
        return self._last


class SpreadOutlook(Outlook):
    def __init__(self, horizon: Horizon, fitted: Fitted, day_ahead: Array, hour: Array) -> None:
        self.horizon, (self.model, self.averages, self.spread) = horizon, fitted
        self._day_ahead, self._scale = day_ahead, self.model.scale(day_ahead)
        self._classes = list(map(tuple, self.model.known_ahead(day_ahead, hour).tolist()))
        self._transition = cache(self.model.transition)
        self._weights = self.model.weights(self.averages, self.spread)
        self._worths = self._solved()

    def _solved(self) -> list[Worth]:
        """By step, with a column of values for each state."""
        model, per_day = self.model, round(24 / self.model.hours)
        worth = self.horizon.worth_at_the_end(self._day_ahead[-per_day:].mean())
        problem = self.horizon.problem(ANY_PROCESS, lambda step, x: x[..., 0], worth)
        pairs, bins, _ = model.chances.shape
        prices = np.tile(model.prices(self._day_ahead, model.spreads), pairs)
        x = np.vstack([prices, prices[-1]])[..., None]
        bellman, worths = GridBellman(problem, x, default_grid(problem, ACCURACY)), []
        values = bellman.terminal()
        for n in reversed(range(problem.steps)):
            by_next_bin = model.recall @ values.reshape(-1, pairs, bins).T.copy()  # (A, J, L)
            expected = self._transition(self._classes[n]) @ by_next_bin.swapaxes(0, 1)  # (J, A, L)
            continuation = expected.reshape(pairs * bins, -1).T.copy()
            if n < per_day + max(per_day // 24, 1):  # no later step is traded, even on a long day
                worths.append(Worth(bellman.grid_at(n + 1).knots[0], continuation))
            if n > 0:
                values = bellman.maximise(n, continuation)
        return worths[::-1]

    def observe(self, interval: int, price: float) -> Seen:
        step, model = interval - self.horizon.first, self.model
        if np.isnan(price):
            return Seen(self._day_ahead[step], np.nan)
        self.spread = (price - self._day_ahead[step]) / self._scale[step]
        chances = self._next_bins(step, self._weights).sum(axis=0)
        self.averages = model.remembered(self.averages, self.spread)
        self._weights = model.weights(self.averages, self.spread)
        rank = np.interp(self.spread, model.spreads, chances.cumsum() - chances / 2)
        return Seen(self._day_ahead[step], ndtri(min(max(rank, RAREST), 1 - RAREST)))

    def worth(self, interval: int) -> Worth:
        levels, values = self._worths[interval - self.horizon.first]
        return Worth(levels, values @ self._weights)

    def prospects(self, first: int) -> Iterator[Prospect]:
        model, weights, averages = self.model, self._weights, self.averages
        for step in range(first - self.horizon.first, len(self._worths)):
            chances = self._next_bins(step, weights)
            by_bin = chances.sum(axis=0)
            shares = IMPLAUSIBLE, 0.5, 1 - IMPLAUSIBLE
            spreads = np.interp(shares, by_bin.cumsum() - by_bin / 2, model.spreads)
            lowest, likeliest, highest = model.prices(self._day_ahead, spreads)[step]
            yield Prospect(
                step, likeliest, lowest, highest, partial(self._worth_at, step, averages)
            )
            weights = np.einsum("jb,bjk->kb", chances, model.recall).ravel()
            averages = by_bin @ [model.remembered(averages, spread) for spread in model.spreads]

    def _next_bins(self, step: int, weights: Array) -> Array:
        """(J, A): the chances of the averages before this step, and of its bin."""
        transition = self._transition(self._classes[max(step - 1, 0)])
        return (weights.reshape(len(transition), 1, -1) @ transition)[:, 0]

    def _worth_at(self, step: int, averages: Array, price: float) -> Worth:
        spread, (levels, values) = (
            (price - self._day_ahead[step]) / self._scale[step],
            self._worths[step],
        )
        return Worth(
            levels, values @ self.model.weights(self.model.remembered(averages, spread), spread)
        )
