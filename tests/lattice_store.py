"""Stores whose amounts are all whole numbers of a unit, with their optima by brute force.

The solver is not told the unit. Each jump belongs to its better side, so some best policy trades
whole units too, and a dynamic programme over those is exact.
"""

from dataclasses import dataclass

import numpy as np

import rlmc

PRICES = np.array([2.0, 3.0, 5.0])
CHANCES = np.array([[0.6, 0.3, 0.1], [0.25, 0.5, 0.25], [0.2, 0.4, 0.4]])
NEVER = 10**15  # a level that is never reached


@dataclass(frozen=True)
class Units:
    """What one of the store's own units is in the problem's."""

    inventory: float = 0.37
    control: float = 0.37
    price: float = 1.0
    money: float = 1.0


@dataclass(frozen=True)
class LatticeStore:
    steps: int = 5
    capacity: int = 97
    start: int = 11
    buy: int = 23
    sell: int = 17
    kind: str = "linear"  # or "searched", or "finite"
    guard: float = 1e-9  # by how much its functions forgive rounding
    fee: float = 200.0  # the size of each jump in money
    target: int = 0  # it pays the fee if it ends below this
    ceiling: int = NEVER  # or above this
    shortfall: int = 0  # it pays 20 for each unit that it ends below this
    reserve: int = 0  # it pays the fee if it holds less than this at `reserve_step`
    reserve_step: int = 1
    rent_above: int = NEVER  # it pays a tenth of the fee at each step that it holds more
    ratchet: int = NEVER  # above this it buys at half the rate
    leak_above: int = NEVER  # above this it loses a unit a step
    fixed_cost: float = 0.0
    minimum: tuple[int, int] = (0, 0)  # the least trade at even steps and at odd ones
    dear_minimum: int = 0  # the least trade at the highest price
    full_minimum: int = 0  # the least trade if it is over half full
    bulk: int = NEVER  # a purchase of at least this earns a tenth of the fee

    def most_bought(self, held):
        return np.where(held > self.ratchet + self.guard, self.buy // 2, self.buy)

    def leak(self, held):
        return 1 * (held > self.leak_above + self.guard)

    def reward(self, step, price, held, bought):
        guard, size = self.guard, np.abs(bought)
        fees = (
            1.0 * (step == self.reserve_step) * (held < self.reserve - guard - (not self.reserve))
        )
        fees = fees + 0.1 * (held > self.rent_above + guard) - 0.1 * (bought >= self.bulk - guard)
        trades = size > guard
        cash = -price * bought - 0.1 * size - self.fee * fees - self.fixed_cost * trades
        least = np.maximum(self.minimum[step % 2], self.dear_minimum * (price > 4))
        is_full = held > self.capacity // 2 + guard
        least = np.maximum(least, self.full_minimum * is_full)
        return np.where(trades & (size < least - guard), -np.inf, cash)

    def terminal(self, held):
        misses = (held < self.target - self.guard) & (self.target > 0)
        misses |= held > self.ceiling + self.guard
        return -self.fee * misses - 20 * np.maximum(self.shortfall - held, 0)

    @property
    def choices(self):
        return np.array([0, -self.sell, self.buy // 2])

    def problem(self, units=Units(), limit=None):  # noqa: B008
        """`limit` stands in for the rates of a store that can fill or empty in one step."""
        stored, traded = units.inventory, units.control

        def high(step, x, i):
            return traded * (limit or self.most_bought(i / stored))

        def reward(step, x, i, u):
            own = x[:, 0] / units.price, i[:, 0] / stored, u[:, 0] / traded
            return units.money * self.reward(step, *own)

        low, is_linear = -traded * (limit or self.sell), self.kind == "linear"
        controls = rlmc.Continuous(low, high, linear=is_linear, kinks=[0] * is_linear)
        return rlmc.Problem(
            steps=self.steps,
            process=rlmc.MarkovChain(units.price * PRICES[1], units.price * PRICES, CHANCES),
            controls=rlmc.Finite(traded * self.choices) if self.kind == "finite" else controls,
            transition=lambda step, i, u: i + stored * (u / traded - self.leak(i / stored)),
            reward=reward,
            terminal=lambda x, i: units.money * self.terminal(i[:, 0] / stored),
            capacity=stored * self.capacity,
            start_inventory=stored * self.start,
        )

    def optimum(self):
        least = max(self.start - self.steps * (self.sell + 1), 0)
        levels = np.arange(least, min(self.start + self.steps * self.buy, self.capacity) + 1)
        held, price = levels[:, None, None], PRICES[:, None]
        bought = self.choices if self.kind == "finite" else np.arange(-self.sell, self.buy + 1)
        after = held + bought - self.leak(held) - least
        allowed = (after >= 0) & (after < len(levels)) & (bought <= self.most_bought(held))
        value = np.tile(self.terminal(levels)[:, None], 3)
        for step in reversed(range(self.steps)):
            later = (value @ CHANCES.T)[after.clip(0, len(levels) - 1), np.arange(3)[:, None]]
            totals = self.reward(step, price, held, bought) + later
            value = np.where(allowed, totals, -np.inf).max(axis=2)
        return value[self.start - least, 1]


def random_store(seed, places=("terminal", "inventory", "control")):
    """Return a store with jumps in one or more of those places, at arbitrary levels."""
    rng = np.random.default_rng(seed)
    capacity, steps = int(rng.integers(40, 400)), int(rng.integers(3, 8))
    buy, sell = rng.integers(capacity // 8, capacity // 2, 2).tolist()

    def level():
        return int(rng.integers(1, capacity))

    def rate():
        return int(rng.integers(1, min(buy, sell)))

    options = {
        "terminal": [{"target": level()}, {"ceiling": level()}, {"shortfall": level()}],
        "inventory": [
            {"reserve": level(), "reserve_step": int(rng.integers(1, steps))},
            {"rent_above": level()},
            {"ratchet": level()},
        ],
        "control": [
            {"minimum": (rate(),) * 2},
            {"minimum": (rate(), rate())},
            {"dear_minimum": rate()},
            {"fixed_cost": rng.uniform(0, buy)},
            {"bulk": rate()},
            {"full_minimum": rate()},
        ],
    }
    terms = {"kind": "linear", "fee": capacity * 10 ** rng.uniform(-1, 1.5)}
    for place in rng.choice(places, rng.integers(1, 4)):
        terms |= options[place][rng.integers(len(options[place]))]
        terms["kind"] = "searched" if place == "control" else terms["kind"]
    if terms.keys() <= {"kind", "fee", "target", "shortfall", "ratchet"} and rng.random() < 0.5:
        terms["leak_above"] = level()  # with these terms a leak is never welcome
    guard = rng.choice([0, 1e-9])
    return LatticeStore(steps, capacity, level(), buy, sell, guard=guard, **terms)


def brackets(result, optimum, money=1.0):
    """Whether the optimum lies between the value and the bound, up to their errors and rounding."""
    rounding = 1e-5 * max(abs(optimum), 100)
    lower, upper = result.value - 4 * result.stderr, result.upper_bound + 4 * result.upper_stderr
    return lower / money - rounding <= optimum <= upper / money + rounding
