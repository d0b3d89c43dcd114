"""What the store may do: its rates, and the band of inventories from which its end can be met."""

from typing import Any

import numpy as np
import pandas as pd

from rlmc.models._storage._case import Store, written
from rlmc.support.checks import Array


class Limits:
    """Rates are amounts bought or sold, so the efficiencies lie between them and the inventory.

    Attributes:
        caps: (2, steps), the most to buy and to sell on each date.
        levels, rates: (R,) and (2, R), the ratchets, linear between and spanning the capacity.
        band: (steps + 1, 2), the least and the most inventory before each step.
        capacity: the most that the store can ever hold, which may be less than its size.
        holes: the dates on which the band leaves out inventories that are feasible.
    """

    def __init__(self, store: Store, dates: pd.DatetimeIndex) -> None:
        self.store, self.keep, self._dates = store, 1 - store.self_discharge, dates
        self.gains = np.array([store.inject_efficiency, -1 / store.withdraw_efficiency])
        whole = store.capacity / abs(self.gains)
        base = {
            "inject": store.inject,
            "withdraw": store.withdraw,
            "minimum": store.minimum,
            "maximum": store.capacity,
        }
        table = np.array([np.inf if v is None else v for v in base.values()])[:, None].repeat(
            len(dates) - 1, 1
        )
        for number, period in enumerate(store.periods, start=1):
            during = (dates[:-1] >= period.first) & (dates[:-1] <= period.last)
            if not during.any():
                raise ValueError(
                    f"store.periods[{number}]: no step starts between {written(period.first)} and "
                    f"{written(period.last)}. A period applies to the steps that start in it. "
                    "Correct its dates, or remove it."
                )
            for row, name in zip(table, base, strict=True):
                if getattr(period, name) is not None:
                    row[during] = getattr(period, name)
        self.caps = np.minimum(table[:2], whole[:, None])
        self.levels, self.rates = self._ratchets(whole)
        self.band = np.vstack([[0, store.capacity], table[2:].T])
        # The solver's grid spans the band, so leave out what the store can never reach.
        lowest, highest = self._check_forward()
        self.capacity = min(highest, store.capacity) if highest > 0 else min(store.capacity, 1.0)
        self.band = self.band.clip(lowest if lowest < highest else 0, self.capacity)
        self.holes: list[str] = []
        self._narrow_backward()

    def _ratchets(self, whole: Array) -> tuple[Array, Array]:
        store = self.store
        rows = np.array(
            [[r.inventory, r.inject, r.withdraw] for r in store.ratchets] or [[0, *whole]]
        )
        if store.ratchet_shape == "steps":  # each row's rates hold until just below the next row
            below = np.column_stack([rows[1:, 0] - 1e-7 * store.capacity, rows[:-1, 1:]])
            rows = np.array(sorted([*rows.tolist(), *below.tolist()]))
        levels = np.unique(np.append(rows[:, 0], [0, store.capacity]).clip(0, store.capacity))
        return levels, np.array([np.interp(levels, rows[:, 0], rows[:, side]) for side in (1, 2)])

    def rate(self, side: int, step: Any, inventory: Any) -> Array:
        """The most to buy (side 0) or sell (side 1)."""
        return np.minimum(
            self.caps[side, step], np.interp(inventory, self.levels, self.rates[side])
        )

    def _reach(self, side: int, step: int, low: float, high: float) -> tuple[Array, Array]:
        """Levels in [low, high] between which a full-rate move is linear, and where it ends."""
        over, levels = self.rates[side] - self.caps[side, step], self.levels
        k = np.flatnonzero(over[:-1] * over[1:] < 0)
        crossings = levels[k] + np.diff(levels)[k] * over[k] / (over[k] - over[k + 1])
        held = np.unique(np.concatenate([levels, crossings]).clip(low, high))
        return held, self.keep * held + self.gains[side] * self.rate(side, step, held)

    def _check_forward(self) -> tuple[float, float]:
        """Return the range that the start can reach, or name the first limit beyond it."""
        store = self.store
        low = high = lowest = highest = store.start
        for step, (least, most) in enumerate(self.band[1:]):
            day = written(self._dates[step])
            if least > most:
                raise ValueError(
                    f"store: on {day} the minimum of {least:g} exceeds the maximum of {most:g}. "
                    "Change one of them."
                )
            low, high = (
                self._reach(1, step, low, high)[1].min(),
                self._reach(0, step, low, high)[1].max(),
            )
            slack = 1e-10 * max(high, highest)
            if high < least - slack:
                raise ValueError(
                    f"store: the minimum of {least:g} on {day} cannot be reached; the store can "
                    f"hold at most {high:g} by then. Lower it, or raise start or inject."
                )
            if low > most + slack:
                raise ValueError(
                    f"store: the maximum of {most:g} on {day} cannot be reached; the store still "
                    f"holds at least {low:g} then. Raise it or withdraw, or lower start."
                )
            low, high = np.clip([low, high], least, most)
            lowest, highest = min(lowest, low), max(highest, high)
        end = {"empty": 0.0, "full": store.capacity}.get(store.end, store.end)
        if isinstance(end, float):
            if not least <= end <= most:
                name, limit = ("minimum", least) if end < least else ("maximum", most)
                raise ValueError(
                    f"store.end: {store.end} cannot be reached, because the {name} on {day} is "
                    f"{limit:g}. Set end to {limit:g}, or lift the {name} for the last dates under "
                    "store.periods."
                )
            if not low - slack <= end <= high + slack:
                raise ValueError(
                    f"store.end: {store.end} cannot be reached. After {day} the inventory can only "
                    f"be from {low:g} to {high:g}. Change end or start, raise "
                    f"{'withdraw' if end < low else 'inject'}, or add steps."
                )
            self.band[-1] = end
            lowest, highest = min(lowest, end), max(highest, end)
        return float(lowest), float(highest)

    def _narrow_backward(self) -> None:
        """Keep only the inventories from which the next step's band is within reach.

        A ratchet that falls faster than the inventory rises can split that set. The band then
        takes the piece with no gap towards the side that is safe.
        """
        slack = 1e-10 * self.capacity
        for step in reversed(range(len(self.band) - 1)):
            (low, high), (least, most) = self.band[step : step + 2]
            held, after = self._reach(0, step, low, high)
            low, below = _first_safe(held, after - least, slack)
            held, after = self._reach(1, step, self.band[step, 0], high)
            high, above = _first_safe(held[::-1], most - after[::-1], slack)
            self.holes += [written(self._dates[step])] * (below or above)
            lost = not low <= high + slack or (
                step == 0 and not low - slack <= self.store.start <= high + slack
            )
            if lost:
                raise ValueError(
                    f"store.ratchets: around {written(self._dates[step])} no band of inventories "
                    "is sure to meet the limits and the end, because a rate jumps or falls to "
                    "zero there. Make the ratchets gentler, or loosen the limits or the end."
                )
            self.band[step] = min(low, high), high
        self.band[0] = (
            min(self.band[0, 0], self.store.start),
            max(self.band[0, 1], self.store.start),
        )


def _first_safe(held: Array, room: Array, slack: float) -> tuple[float, bool]:
    """Where `room`, linear between these levels, stops being negative, and if that skips some."""
    short = np.flatnonzero(room < -slack)
    if not len(short):
        return held[0], False
    if (k := short[-1]) == len(held) - 1:
        return np.nan, True
    share = min(room[k] / (room[k] - room[k + 1]), 1.0)
    return held[k] + (held[k + 1] - held[k]) * share, bool(len(short) <= k)
