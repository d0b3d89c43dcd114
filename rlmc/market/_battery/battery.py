"""The battery, and the control problem that it faces on one day."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from rlmc._decision import choose
from rlmc._menu import Menu
from rlmc._problem import Continuous, Problem
from rlmc._processes import Autoregression
from rlmc._solve import solve
from rlmc._solvers.local_regress_later import LocalRegressLater
from rlmc.market._battery.model import JUMP, PriceModel
from rlmc.market._triggers import trigger_prices
from rlmc.support.checks import Array, number, settle

SOLVER = LocalRegressLater(accuracy=0.4, knots=12, points=128)


@dataclass(frozen=True, kw_only=True)
class Battery:
    """Amounts are MWh at the grid in an interval, positive when buying."""

    power: float
    capacity: float
    round_trip: float
    charge_power: float
    wear_cost: float
    hours: float  # of an interval

    def __post_init__(self) -> None:
        for name in ("power", "capacity", "charge_power"):
            number(name, getattr(self, name), 0, strict=True)
        number("wear_cost", self.wear_cost, 0)
        if number("round_trip", self.round_trip, 0, strict=True) > 1:
            raise ValueError(
                f"round_trip is a fraction, got {self.round_trip:g}. Write 90% as 0.9."
            )

    @property
    def efficiency(self) -> float:
        return self.round_trip**0.5

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the most to buy."""
        sold, bought = self.capacity * self.efficiency, self.capacity / self.efficiency
        return -min(self.power * self.hours, sold), min(self.charge_power * self.hours, bought)

    @property
    def duration(self) -> float:
        """The intervals that it takes to fill or to empty, whichever is slower."""
        return self.capacity / min(-self.limits[0], self.limits[1])

    def stored(self, bought: Any) -> Array:
        return bought * np.where(bought > 0, self.efficiency, 1 / self.efficiency)

    def wear(self, bought: Any) -> Array:
        return self.wear_cost * np.abs(self.stored(bought))

    def trade(self, held: float, wanted: float) -> tuple[float, float]:
        """The nearest amount that fits, and the inventory after it."""
        low, high = self.limits
        bought = min(
            max(wanted, low, -held * self.efficiency),
            high,
            (self.capacity - held) / self.efficiency,
        )
        bought = bought if abs(bought) > 1e-9 * self.capacity else 0.0
        return bought, min(max(held + float(self.stored(bought)), 0.0), self.capacity)

    def cycles_ahead(self, slots: int) -> int:
        """Plan to the end of tomorrow, and further if it takes long to fill."""
        return 2 + min(int(2 * self.duration / slots), 5)


class DayPolicy:
    """The battery's policy under one day's price model.

    Its factors are the model's state over that state's deviation at each step, so that one set of
    training points suits both a quiet night and a wild evening.
    """

    def __init__(self, battery: Battery, model: PriceModel, is_open: Array) -> None:
        self.model, self._battery, steps = model, battery, len(model.shape)
        self._amounts = np.array([battery.limits[0], 0.0, battery.limits[1]]).reshape(3, 1, 1, 1, 1)
        laws, covariances = [model.law(n) for n in range(steps + 1)], [model.spread]
        for slope, shock in laws:
            covariances.append(slope @ covariances[-1] @ slope.T + np.outer(shock, shock))
        self._units = units = np.sqrt(np.array(covariances[1:]).diagonal(0, 1, 2))
        # Step 0 only spreads the state around yesterday's, and step n + 1 is slot n.
        slopes = [
            0.0,
            *(
                a * old / new[:, None]
                for (a, _), old, new in zip(laws[1:], units, units[1:], strict=False)
            ),
        ]
        shocks = np.array([shock for _, shock in laws]) / units
        noises = shocks[:, :, None] * shocks[:, None] * (1 - JUMP * (1 - JUMP) * model.jump**2)
        shifts = shocks[:, None] * model.jump * np.array([[-JUMP], [1 - JUMP]])
        noises[0] = covariances[1] / np.outer(units[0], units[0])
        shifts[0] = laws[0][0] @ model.state / units[0]
        factors = Autoregression(
            [0.0, 0.0],
            slope=lambda n: slopes[n],
            weights=[1 - JUMP, JUMP],
            covariance=lambda n: [noises[n]] * 2,
            shifts=lambda n: shifts[n],
        )

        def reward(step: Any, x: Array, inventory: Array, u: Array) -> Array:
            return -self._price(step - 1, x) * u[..., 0] - battery.wear(u[..., 0])

        usual = model.price(np.arange(steps - len(model.deviation), steps), 0.0).mean()
        left = max(usual * battery.efficiency - battery.wear_cost, 0.0)
        ends: Any = battery.limits
        if not is_open.all():  # it must not count on hours or days that never have a price
            ends = [
                lambda step, x, i, end=end: (end * is_open[step - 1])[..., None] + 0 * i
                for end in ends
            ]
        problem = Problem(
            steps=steps + 1,
            process=factors,
            controls=Continuous(*ends, linear=True, kinks=[0.0]),
            transition=lambda step, i, u: i + battery.stored(u),
            reward=reward,
            terminal=lambda x, i: left * i[..., 0],
            capacity=battery.capacity,
            start_inventory=0.0,
            broadcasts=True,
            additive=True,
        )
        if battery.duration <= 10:  # the value bends where full-power moves from either end lead
            bends = np.outer(
                np.abs(battery.stored(np.array(battery.limits))), range(ceil(battery.duration) + 1)
            )
            settle(problem, _landmarks=np.append(bends, battery.capacity - bends))
        self.policy = solve(problem, SOLVER)

    def _price(self, step: Any, x: Array) -> Array:
        return self.model.price(step, x[..., 0] * self._units[step, 0])

    def decide(self, slot: int, state: Array, price: float, held: float) -> float:
        """The amount to buy. The price is passed too, since it may be beyond any in the model."""
        fit, x, amounts = self.policy._fit, (state / self._units[slot])[None], self._amounts
        rewards = -price * amounts - self._battery.wear(amounts)
        offered = Menu(amounts, self._battery.stored(amounts), rewards[..., 0])
        return choose(
            fit.problem, slot + 1, x, np.array([[[held]]]), fit.ahead(slot + 1, x), offered
        ).control.item()

    def triggers(self, slot: int, levels: Array) -> Array:
        """(levels, 2): prices to charge below and discharge above, on a day with no drift."""
        along = np.array([1, self.model.fade]) * self._units[slot, 0] / self._units[slot]
        return trigger_prices(
            self.policy,
            slot + 1,
            levels,
            lambda z: np.outer(z, along),
            lambda x: self._price(slot, x),
        )
