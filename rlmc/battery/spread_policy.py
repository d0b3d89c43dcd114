"""The rolling-horizon policy for `spread_model`, solved whenever day-ahead prices are published.

The solve is a backward recursion on the Markov chain. From the state (j, a), the chain moves to the
bin b, and its moving averages then move to the pair of knots k:

    continuation[j, a] = Σ_b transition[j, a, b] Σ_k average_transition[b, j, k] V[k, b].

This is regress-later whose basis is the bins' indicators times hat functions of the two averages.
With one training point for each basis function, the regression is the identity.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from rlmc.battery import spread_model
from rlmc.battery.horizon import ContinuationValue, Horizon, extra_periods
from rlmc.battery.rolling_policy import (
    TAIL_PROBABILITY,
    PriceForecast,
    PriceObservation,
    RollingHorizonPolicy,
)
from rlmc.battery.setup import Setup
from rlmc.battery.spread_model import FittedSpreadModel
from rlmc.bellman.grid_bellman import GridBellman
from rlmc.bellman.levels import default_grid
from rlmc.problems.autoregression import Autoregression
from rlmc.support.arrays import Array, Indices

# The grid of inventories is coarse, because its error is far below the price model's.
ACCURACY = 0.4
# A horizon runs at least this many hours past the next solve, so that its end hardly affects the
# trades that are made.
HOURS_BEYOND = 11
# The model is refitted when its history has grown by this share.
GROWTH_BETWEEN_FITS = 0.1
# It is also refitted once this many days have passed since the last fit.
MOST_DAYS_BETWEEN_FITS = 28
# An innovation is the normal score of a spread's quantile. That quantile is kept this far from 0
# and 1, so that the score is finite even for a spread that the model thought impossible.
SMALLEST_QUANTILE = 1e-5
# A `Problem` needs a process. This one is never used, since the recursion is given the prices.
PLACEHOLDER_PROCESS = Autoregression(0.0, slope=0.0, covariance=1.0)


class SpreadPolicies:
    """Makes a `SpreadPolicy` for each publication, carrying the model and its state forward."""

    def __init__(self, setup: Setup) -> None:
        assert setup.day_ahead is not None
        self._setup, self._day_ahead = setup, setup.day_ahead
        self._fitted_at = 0
        self._previous: SpreadPolicy | None = None

    def solve_intervals(self) -> Indices:
        """Return the intervals at which a new policy is due: those of the publications."""
        return self._setup.publications

    def solve_at(self, start: int, shadow_price: float) -> "SpreadPolicy":
        """Return the policy from interval `start` on."""
        setup, slots = self._setup, self._setup.series.slots
        last_published_day = int(setup.publications.searchsorted(start, "right"))
        published_until = setup.day.searchsorted(last_published_day, "right")
        next_solve = setup.publications[last_published_day]
        beyond_next_solve = next_solve + round(HOURS_BEYOND / setup.series.hours)
        stop = max(published_until, start + slots, beyond_next_solve)
        stop += extra_periods(setup.battery, slots) * slots

        # The last published day's prices are repeated for any later days of the horizon.
        last_day = self._day_ahead[published_until - slots : published_until]
        repeated = np.resize(last_day, stop - published_until)
        day_ahead = np.append(self._day_ahead[start:published_until], repeated)

        intervals = range(start, stop)
        is_open = setup.series.usually_open(intervals)
        horizon = Horizon.of(setup, intervals, start, shadow_price, is_open)
        hour = np.asarray(setup.wall_clock.hour[start:stop])
        self._previous = SpreadPolicy(horizon, self._model_at(start), day_ahead, hour)
        return self._previous

    def _model_at(self, start: int) -> FittedSpreadModel:
        """Return the previous policy's model in its present state, or a new fit if one is due."""
        setup, series, previous = self._setup, self._setup.series, self._previous
        wait = min(GROWTH_BETWEEN_FITS * self._fitted_at, MOST_DAYS_BETWEEN_FITS * series.slots)
        if previous and start - self._fitted_at < wait:
            return FittedSpreadModel(previous.model, previous.averages, previous.spread)
        self._fitted_at = start
        past = slice(max(start - spread_model.WINDOW * series.slots, 0), start)
        hour = np.asarray(setup.wall_clock.hour[past])
        return spread_model.fit(series.prices[past], self._day_ahead[past], hour, series.hours)


class SpreadPolicy(RollingHorizonPolicy):
    """The policy from one publication of day-ahead prices to the next.

    In the shapes, L is the number of inventory levels, and J and A are as in `spread_model`.

    Attributes:
        model: the Markov chain.
        averages, spread: its state after the last price that was observed.
    """

    def __init__(
        self, horizon: Horizon, fitted: FittedSpreadModel, day_ahead: Array, hour: Indices
    ) -> None:
        self.horizon = horizon
        self.model, self.averages, self.spread = fitted
        self._day_ahead, self._scale = day_ahead, self.model.scale(day_ahead)
        self._classes = list(map(tuple, self.model.covariate_classes(day_ahead, hour).tolist()))
        self._transition = cache(self.model.transition)
        self._state_weights = self.model.state_weights(self.averages, self.spread)
        self._continuations = self._backward_recursion()

    def _backward_recursion(self) -> list[ContinuationValue]:
        """Return a continuation value for each step of the first day, which is all that is used.

        Its `values` have the shape (L, J × A), with a column for each state of the chain.
        """
        model, per_day = self.model, round(24 / self.model.hours)
        unit_value = self.horizon.terminal_unit_value(self._day_ahead[-per_day:].mean())
        problem = self.horizon.problem(PLACEHOLDER_PROCESS, lambda step, x: x[..., 0], unit_value)
        pairs, bins, _ = model.bin_weights.shape
        prices = np.tile(model.prices(self._day_ahead, model.spreads), pairs)  # (steps, J × A)
        factors = np.vstack([prices, prices[-1]])[..., None]  # with a row for the terminal step
        bellman = GridBellman(problem, factors, default_grid(problem, ACCURACY))
        # The policy is used for one day at most, and a clock change can add an hour to that.
        steps_used = per_day + max(per_day // 24, 1)

        values, continuations = bellman.terminal(), []
        for n in reversed(range(problem.steps)):
            next_values = values.reshape(-1, pairs, bins).T.copy()  # (A, J, L)
            by_next_bin = (model.average_transition @ next_values).swapaxes(0, 1)  # (J, A, L)
            expected = self._transition(self._classes[n]) @ by_next_bin  # (J, A, L)
            continuation = expected.reshape(pairs * bins, -1).T.copy()
            if n < steps_used:
                levels = bellman.grid_at(n + 1).knots[0]
                continuations.append(ContinuationValue(levels, continuation))
            if n > 0:
                values = bellman.maximise(n, continuation)
        return continuations[::-1]

    def observe(self, interval: int, price: float) -> PriceObservation:
        step, model = interval - self.horizon.first, self.model
        if np.isnan(price):
            return PriceObservation(self._day_ahead[step], np.nan)
        by_bin = self._joint_probabilities(step, self._state_weights).sum(axis=0)
        self.spread = self._spread_of(step, price)
        self.averages = model.updated_averages(self.averages, self.spread)
        self._state_weights = model.state_weights(self.averages, self.spread)
        quantile = np.interp(self.spread, model.spreads, _middle_quantiles(by_bin))
        innovation = ndtri(min(max(quantile, SMALLEST_QUANTILE), 1 - SMALLEST_QUANTILE))
        return PriceObservation(self._day_ahead[step], innovation)

    def continuation(self, interval: int) -> ContinuationValue:
        levels, values = self._continuations[interval - self.horizon.first]
        return ContinuationValue(levels, values @ self._state_weights)

    def forecasts(self, first: int) -> Iterator[PriceForecast]:
        model, state_weights, averages = self.model, self._state_weights, self.averages
        quantiles = TAIL_PROBABILITY, 0.5, 1 - TAIL_PROBABILITY
        for step in range(first - self.horizon.first, len(self._continuations)):
            joint = self._joint_probabilities(step, state_weights)
            by_bin = joint.sum(axis=0)
            spreads = np.interp(quantiles, _middle_quantiles(by_bin), model.spreads)
            lowest, likeliest, highest = model.prices(self._day_ahead, spreads)[step]
            continuation_at = partial(self._continuation_given_price, step, averages)
            yield PriceForecast(step, likeliest, lowest, highest, continuation_at)
            # Move the state's distribution and the expected averages forward by one step.
            state_weights = np.einsum("jb,bjk->kb", joint, model.average_transition).ravel()
            averages = by_bin @ [model.updated_averages(averages, mean) for mean in model.spreads]

    def _spread_of(self, step: int, price: float) -> float:
        return (price - self._day_ahead[step]) / self._scale[step]

    def _joint_probabilities(self, step: int, state_weights: Array) -> Array:
        """Return (J, A): the joint distribution of the averages before `step` and the bin in it.

        `state_weights`, (J × A,), is the distribution of the state before that step.
        """
        transition = self._transition(self._classes[max(step - 1, 0)])
        return (state_weights.reshape(len(transition), 1, -1) @ transition)[:, 0]

    def _continuation_given_price(
        self, step: int, averages: Array, price: float
    ) -> ContinuationValue:
        """Return a future step's continuation value, given its price and the averages before it."""
        spread = self._spread_of(step, price)
        weights = self.model.state_weights(self.model.updated_averages(averages, spread), spread)
        levels, values = self._continuations[step]
        return ContinuationValue(levels, values @ weights)


def _middle_quantiles(probabilities: Array) -> Array:
    """Return the cumulative probability at the middle of each bin."""
    return probabilities.cumsum() - probabilities / 2
