"""The rolling-horizon policy for `price_model`, solved by regress-later each day.

Step n + 1 of the problem is slot n of the day. Step 0 only scatters the factors around their last
observed values, so that the fit covers any state in which the day may begin. No decision of step 0
is ever used, and its price is a placeholder.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from rlmc.bases.grids import Grid
from rlmc.battery import price_model
from rlmc.battery.horizon import ContinuationValue, Horizon, extra_periods
from rlmc.battery.price_model import JUMP_PROBABILITY, PriceModel
from rlmc.battery.rolling_policy import (
    TAIL_PROBABILITY,
    PriceForecast,
    PriceObservation,
    RollingHorizonPolicy,
)
from rlmc.battery.setup import DAY_AHEAD, Setup
from rlmc.policies.regress_later import RegressLaterRule
from rlmc.problems.autoregression import autoregression_from_laws
from rlmc.problems.laws import Law
from rlmc.solvers.local.solver import LocalRegressLater
from rlmc.solvers.solving import solve
from rlmc.support.arrays import Array, Indices

# The solver is coarse, because it runs every day and its error is far below the price model's.
SOLVER = LocalRegressLater(accuracy=0.4, knots=12, points=128, adapt=False)


class ScaledFactors:
    """The price model's two factors, each divided by its own standard deviation at that slot.

    One set of training points then suits both a quiet night and a volatile evening. With D(n) the
    diagonal matrix of standard deviations, a transition x' = A x + innovation becomes

        z' = D(n)⁻¹ A D(n - 1) z + D(n)⁻¹ innovation.

    Attributes:
        units: (slots ahead + 1, 2), the two factors' standard deviations in each slot.
        process: the process of z, by step of the problem.
    """

    def __init__(self, model: PriceModel) -> None:
        self._model = model
        self._transitions = [model.transition_into(n) for n in range(len(model.profile) + 1)]
        covariance, self._covariances = model.covariance, []
        for slope, loading in self._transitions:
            covariance = slope @ covariance @ slope.T + np.outer(loading, loading)
            self._covariances.append(covariance)
        self.units = np.sqrt(np.array(self._covariances).diagonal(0, 1, 2))
        # Each step's law is a mixture of two normal laws: one without the jump and one with it.
        probabilities = np.array([1 - JUMP_PROBABILITY, JUMP_PROBABILITY])
        laws = [
            Law(self._slope(n), probabilities, self._means(n), np.array([self._covariance(n)] * 2))
            for n in range(len(self.units))
        ]
        self.process = autoregression_from_laws([0.0, 0.0], laws)

    def _slope(self, step: int) -> Array:
        """Return D(n)⁻¹ A D(n - 1)."""
        if step == 0:
            return np.zeros((2, 2))
        return self._transitions[step].slope / self.units[step][:, None] * self.units[step - 1]

    def _covariance(self, step: int) -> Array:
        """Return the covariance of the innovation's normal part: the total less the jump's."""
        if step == 0:  # scatter the factors as widely as they have varied in the past
            return self._covariances[0] / np.outer(self.units[0], self.units[0])
        loading = self._transitions[step].loading / self.units[step]
        jump_variance = JUMP_PROBABILITY * (1 - JUMP_PROBABILITY) * self._model.jump**2
        return (1 - jump_variance) * np.outer(loading, loading)

    def _means(self, step: int) -> Array:
        """Return (2, 2): the innovation's mean without the jump and with it. They average to 0."""
        slope, loading = self._transitions[step]
        if step == 0:  # both rows are the forecast from the last observed factors
            return np.tile(slope @ self._model.factors / self.units[0], (2, 1))
        centred_jump = self._model.jump * np.array([-JUMP_PROBABILITY, 1 - JUMP_PROBABILITY])
        return np.outer(centred_jump, loading / self.units[step])


class DayPolicies:
    """Refits the price model and makes a `DayPolicy` for each day."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def solve_intervals(self) -> Indices:
        """Return the intervals at which a new policy is due: the first of each period."""
        return np.flatnonzero(np.diff(self._setup.series.period)) + 1

    def solve_at(self, start: int, shadow_price: float) -> "DayPolicy":
        """Return the policy from interval `start` on.

        Its horizon runs to the end of the next day, or further for a slow battery.
        """
        setup, series = self._setup, self._setup.series
        today = series.period_at(start)
        oldest = max(today - price_model.WINDOW, 0)
        stop = today + 2 + extra_periods(setup.battery, series.slots)
        model = price_model.fit(series.table[oldest:today], series.day_types(oldest, stop))

        midnight = start - series.slot_at(start)
        known = midnight
        if setup.options.market == DAY_AHEAD:  # bids close by the time that prices are published
            known = max(setup.publications[setup.day[start] - 1], series.slots)
        is_open = series.open_slots(today, stop)
        # Both begin with an extra entry for step 0.
        intervals = range(midnight - 1, midnight + len(is_open))
        is_open = np.append(is_open[-1], is_open)
        policy = DayPolicy(setup, Horizon.of(setup, intervals, known, shadow_price, is_open), model)

        # If `start` is not midnight, catch up with today's earlier prices.
        for earlier in range(int(series.period.searchsorted(today)), start):
            policy.observe(earlier, series.prices[earlier])
        return policy


class DayPolicy(RollingHorizonPolicy):
    """One day's policy. It solves its problem only when a continuation value is first needed."""

    def __init__(self, setup: Setup, horizon: Horizon, model: PriceModel) -> None:
        self.horizon, self._model, self._series = horizon, model, setup.series
        self._factors, self._scaled = model.factors, ScaledFactors(model)
        last_period = np.arange(len(model.profile))[-model.slots :]
        self.terminal_unit_value = horizon.terminal_unit_value(model.price(last_period, 0.0).mean())

    def step_of(self, interval: int) -> int:
        """Return the problem's step for an interval of this day."""
        return self._series.slot_at(interval) + 1

    def observe(self, interval: int, price: float) -> PriceObservation:
        slot = self._series.slot_at(interval)
        self._factors, innovation = self._model.observe(self._factors, slot, price)
        return PriceObservation(self._profile_prices[slot], innovation)

    def continuation(self, interval: int) -> ContinuationValue:
        return self._continuation_given_factors(self.step_of(interval), self._factors)

    def forecasts(self, first: int) -> Iterator[PriceForecast]:
        model, mean, covariance = self._model, self._factors, np.zeros((2, 2))
        for slot in range(self._series.slot_at(first), len(model.profile)):
            slope, loading = model.transition_into(slot)
            mean = slope @ mean
            covariance = slope @ covariance @ slope.T + np.outer(loading, loading)
            half_width = -ndtri(TAIL_PROBABILITY) * np.sqrt(covariance[0, 0])
            residuals = mean[0] + np.array([0, -half_width, half_width])
            likeliest, lowest, highest = model.price(slot, residuals)
            per_residual = covariance[0] / covariance[0, 0]
            continuation_at = partial(self._continuation_given_price, slot, mean, per_residual)
            yield PriceForecast(slot + 1, likeliest, lowest, highest, continuation_at)

    def likeliest_prices(self) -> Array:
        """Return the price at the expected residual in each step, as forecast at midnight.

        The entry for step 0 is a placeholder.
        """
        model, mean, residuals = self._model, self._model.factors, []
        for slot in range(len(model.profile)):
            mean = model.transition_into(slot).slope @ mean
            residuals.append(mean[0])
        return np.append(0.0, model.price(np.arange(len(residuals)), residuals))

    @cached_property
    def _profile_prices(self) -> Array:
        """The price in each of today's slots if its residual is 0."""
        return self._model.price(np.arange(self._model.slots), 0.0)

    @cached_property
    def _rule(self) -> RegressLaterRule:
        """The solution of the horizon's problem."""
        model, scaled = self._model, self._scaled
        problem = self.horizon.problem(
            scaled.process,
            spot=lambda step, x: model.price(step - 1, x[..., 0] * scaled.units[step - 1, 0]),
            terminal_unit_value=self.terminal_unit_value,
        )
        rule = solve(problem, SOLVER).rule
        assert isinstance(rule, RegressLaterRule)
        return rule

    def _continuation_given_factors(self, step: int, factors: Array) -> ContinuationValue:
        scaled = factors / self._scaled.units[step - 1]
        grid, values, *_ = self._rule.continuation(step, scaled[None])
        assert isinstance(grid, Grid)
        return ContinuationValue(grid.knots[0], values[:, 0])

    def _continuation_given_price(
        self, slot: int, mean: Array, per_residual: Array, price: float
    ) -> ContinuationValue:
        """Return the continuation value at the factors' conditional mean, given a future price.

        `mean` is the factors' forecast, and `per_residual` their regression on the residual.
        """
        residual = self._model.residual(slot, price)
        factors = mean + per_residual * (residual - mean[0])
        return self._continuation_given_factors(slot + 1, factors)
