"""Regress-later on the price model, which is fitted and solved anew for each day.

Step 0 of the problem only spreads the factors around yesterday's, so that the fit covers
wherever the day may begin. No decision is ever taken there, so its price, which is the last slot's,
is a dummy. Step n + 1 is slot n.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from rlmc.bases.grids import Grid
from rlmc.battery import price_model
from rlmc.battery.horizon import Horizon, further_cycles
from rlmc.battery.outlook import IMPLAUSIBLE, Outlook, Prospect, Seen, Worth
from rlmc.battery.price_model import JUMP, PriceModel
from rlmc.battery.setup import DAY_AHEAD, Setup
from rlmc.policies.regress_later import RegressLaterRule
from rlmc.problems.autoregression import Law, autoregression_from_laws
from rlmc.solvers.local.solver import LocalRegressLater
from rlmc.solvers.solving import solve
from rlmc.support.arrays import Array

# Coarse, because it runs every day, and the price model's error is far greater than its own.
SOLVER = LocalRegressLater(accuracy=0.4, knots=12, points=128, adapt=False)


class ScaledFactors:
    """The price model's two factors, each in units of its own deviation at that slot.

    One set of training points then suits both a quiet night and a wild evening. With D(n) the
    diagonal matrix of units, a transition x' = A x + shock becomes

        z' = D(n)⁻¹ A D(n - 1) z + D(n)⁻¹ shock.

    Attributes:
        units: (slots ahead + 1, 2), those deviations.
        process: z, by step of the problem.
    """

    def __init__(self, model: PriceModel) -> None:
        self._model = model
        self._transitions = [model.transition_into(n) for n in range(len(model.profile) + 1)]
        covariance, self._covariances = model.spread, []
        for slope, shock in self._transitions:
            covariance = slope @ covariance @ slope.T + np.outer(shock, shock)
            self._covariances.append(covariance)
        self.units = np.sqrt(np.array(self._covariances).diagonal(0, 1, 2))
        chances = np.array([1 - JUMP, JUMP])
        laws = [
            Law(self._slope(n), chances, self._shifts(n), np.array([self._noise(n)] * 2))
            for n in range(len(self.units))
        ]
        self.process = autoregression_from_laws([0.0, 0.0], laws)

    def _slope(self, step: int) -> Array:
        if step == 0:
            return np.zeros((2, 2))
        return self._transitions[step].slope / self.units[step][:, None] * self.units[step - 1]

    def _noise(self, step: int) -> Array:
        """The covariance of the shock's normal part, which with the jump has variance 1."""
        if step == 0:  # the factors' whole usual spread
            return self._covariances[0] / np.outer(self.units[0], self.units[0])
        shock = self._transitions[step].shock / self.units[step]
        return (1 - JUMP * (1 - JUMP) * self._model.jump**2) * np.outer(shock, shock)

    def _shifts(self, step: int) -> Array:
        """The shock's means without a jump and with one, which average to 0."""
        slope, shock = self._transitions[step]
        if step == 0:  # in either case, where yesterday's factors lead
            return np.tile(slope @ self._model.state / self.units[0], (2, 1))
        return np.outer(self._model.jump * np.array([-JUMP, 1 - JUMP]), shock / self.units[step])


class DayOutlooks:
    """Makes each day's outlook."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def starts(self) -> Array:
        """The intervals at which it solves."""
        return np.flatnonzero(np.diff(self._setup.series.cycle)) + 1

    def at(self, start: int, toll: float) -> "DayOutlook":
        """To the end of tomorrow, and further for a slow battery."""
        setup, series = self._setup, self._setup.series
        today = series.cycle_at(start)
        oldest = max(today - price_model.WINDOW, 0)
        stop = today + 2 + further_cycles(setup.battery, series.slots)
        model = price_model.fit(series.table[oldest:today], series.kinds(oldest, stop))
        midnight, is_open = start - series.slot_at(start), series.open_slots(today, stop)
        known = midnight
        if setup.options.market == DAY_AHEAD:  # the auction is over when its prices come out
            known = max(setup.publications[setup.day[start] - 1], series.slots)
        steps = range(midnight - 1, midnight + len(is_open))
        horizon = Horizon.of(setup, steps, known, toll, np.append(is_open[-1], is_open))
        outlook = DayOutlook(setup, horizon, model)
        for earlier in range(int(series.cycle.searchsorted(today)), start):
            outlook.observe(earlier, series.prices[earlier])
        return outlook


class DayOutlook(Outlook):
    def __init__(self, setup: Setup, horizon: Horizon, model: PriceModel) -> None:
        self.horizon, self._model, self._series = horizon, model, setup.series
        self._state, self._scaled = model.state, ScaledFactors(model)
        last_cycle = np.arange(len(model.profile))[-model.slots :]
        self.worth_at_the_end = horizon.worth_at_the_end(model.price(last_cycle, 0.0).mean())

    def step_of(self, interval: int) -> int:
        return self._series.slot_at(interval) + 1

    def observe(self, interval: int, price: float) -> Seen:
        slot = self._series.slot_at(interval)
        self._state, shock = self._model.observe(self._state, slot, price)
        return Seen(self._forecasts[slot], shock)

    def worth(self, interval: int) -> Worth:
        return self._worth_in(self.step_of(interval), self._state)

    def prospects(self, first: int) -> Iterator[Prospect]:
        model, mean, covariance = self._model, self._state, np.zeros((2, 2))
        for slot in range(self._series.slot_at(first), len(model.profile)):
            slope, shock = model.transition_into(slot)
            mean, covariance = slope @ mean, slope @ covariance @ slope.T + np.outer(shock, shock)
            reach = ndtri(IMPLAUSIBLE) * np.sqrt(covariance[0, 0])
            likeliest, lowest, highest = model.price(slot, mean[0] + np.array([0, reach, -reach]))
            worth_at = partial(self._worth_at, slot, mean, covariance[0] / covariance[0, 0])
            yield Prospect(slot + 1, likeliest, lowest, highest, worth_at)

    def expected_prices(self) -> Array:
        """The likeliest price in each step of the horizon, as the day begins."""
        model, mean, surprises = self._model, self._model.state, []
        for slot in range(len(model.profile)):
            mean = model.transition_into(slot).slope @ mean
            surprises.append(mean[0])
        return np.append(0.0, model.price(np.arange(len(surprises)), surprises))

    @cached_property
    def _forecasts(self) -> Array:
        return self._model.price(np.arange(self._model.slots), 0.0)

    @cached_property
    def _rule(self) -> RegressLaterRule:
        model, scaled = self._model, self._scaled
        problem = self.horizon.problem(
            scaled.process,
            spot=lambda step, x: model.price(step - 1, x[..., 0] * scaled.units[step - 1, 0]),
            worth=self.worth_at_the_end,
        )
        rule = solve(problem, SOLVER).rule
        assert isinstance(rule, RegressLaterRule)
        return rule

    def _worth_in(self, step: int, state: Array) -> Worth:
        grid, values, *_ = self._rule.continuation(
            step, (state / self._scaled.units[step - 1])[None]
        )
        assert isinstance(grid, Grid)
        return Worth(grid.knots[0], values[:, 0])

    def _worth_at(self, slot: int, mean: Array, per_surprise: Array, price: float) -> Worth:
        """The factors take their likeliest values for that price."""
        surprise = self._model.surprise(slot, price)
        return self._worth_in(slot + 1, mean + per_surprise * (surprise - mean[0]))
