"""The control problem that a battery faces under one day's price model, and its policy.

Step 0 of the problem only spreads the factors around yesterday's, so that the fit covers
wherever the day may begin. No decision is ever taken there, so its price and its being open, which
are the last slot's, are dummies. Step n + 1 is slot n.
"""

from math import ceil

import numpy as np

from rlmc.bellman.piecewise_linear import PiecewiseLinear
from rlmc.market.battery.asset import Battery
from rlmc.market.battery.price_model import JUMP, PriceModel
from rlmc.market.triggers import trigger_prices
from rlmc.policies.rules import TableRule
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.calls import Step
from rlmc.problems.menus import Menu, States
from rlmc.solvers.local_regress_later import LocalRegressLater
from rlmc.solvers.solving import solve
from rlmc.support.arrays import Array, Mask

# Coarse, because it runs every day, and the price model's error is far greater than its own.
SOLVER = LocalRegressLater(accuracy=0.4, knots=12, points=128, adapt=False)
# A battery that takes more intervals than this to fill has too many bends to give each a level.
MOST_BENDS = 10
# Beyond today and tomorrow, a slow battery plans at most this many days more.
MOST_FURTHER_CYCLES = 5


def cycles_to_plan(battery: Battery, slots: int) -> int:
    """To the end of tomorrow, and further by the time that it takes to fill and to empty."""
    return 2 + min(int(2 * battery.duration / slots), MOST_FURTHER_CYCLES)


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
        self.process = Autoregression(
            [0.0, 0.0],
            slope=self._slope,
            weights=[1 - JUMP, JUMP],
            covariance=lambda step: [self._noise(step)] * 2,
            shifts=self._shifts,
        )

    def _slope(self, step: int) -> Array:
        if step == 0:
            return np.zeros(2)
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


class DayPolicy:
    def __init__(self, battery: Battery, model: PriceModel, is_open: Mask) -> None:
        """`is_open` marks the slots ahead in which the battery can count on a price."""
        self.model, self._battery, self._scaled = model, battery, ScaledFactors(model)
        left_over = _worth_at_the_horizon(battery, model)
        problem = battery.store(np.append(is_open[-1], is_open)).problem(
            self._scaled.process,
            spot=lambda step, x: self._price(step - 1, x),
            left_over=lambda x: left_over,
            landmarks=_bends(battery),
        )
        self.policy = solve(problem, SOLVER)

    def decide(self, slot: int, factors: Array, price: float, held: float) -> float:
        """The amount to buy. It is priced at `price`, which may be beyond any in the model."""
        rule, store = self.policy.rule, self._battery.one_interval
        assert isinstance(rule, TableRule)
        here = States(slot + 1, np.array([factors / self._scaled.units[slot]]), np.array([[held]]))
        trades = self._battery.full_trades.reshape(-1, 1, 1)  # controls, states, width
        menu = Menu(trades, store.stored(trades), store.margins(0, price).cash(trades[..., 0]))
        continuation = rule.continuation(here.step, here.factors)
        return PiecewiseLinear(rule.problem).choose_from(menu, here, continuation).control.item()

    def triggers(self, slot: int, levels: Array) -> Array:
        """(levels, 2): prices to charge below and discharge above, on a day with no drift."""
        units = self._scaled.units[slot]
        # A surprise s after a calm day makes the factors (s, fade · s). Scaled, for z = 1:
        one_surprise = np.array([1, self.model.fade]) * units[0] / units
        return trigger_prices(
            self.policy,
            slot + 1,
            levels,
            factors_at=lambda z: np.outer(z, one_surprise),
            spot=lambda x: self._price(slot, x),
        )

    def _price(self, slot: Step, x: Array) -> Array:
        return self.model.price(slot, x[..., 0] * self._scaled.units[slot, 0])


def _worth_at_the_horizon(battery: Battery, model: PriceModel) -> float:
    """What a unit in the cells would fetch at the last cycle's mean price."""
    store, last_cycle = battery.one_interval, np.arange(len(model.profile))[-model.slots :]
    received = store.margins(0, model.price(last_cycle, 0.0).mean()).received
    return max(float(received) / -store.selling.gain, 0.0)


def _bends(battery: Battery) -> Array | None:
    """The value bends where trades at full power lead, from empty and from full."""
    if battery.duration > MOST_BENDS:
        return None
    moves = np.abs(battery.one_interval.stored(battery.full_trades))
    distances = np.outer(moves, np.arange(ceil(battery.duration) + 1))
    return np.append(distances, battery.capacity - distances)
