"""Allocates the steps of a contract to the calendar months in which they deliver."""

import numpy as np
import pandas as pd

from rlmc.storage.cases.calendar import Dates
from rlmc.support.arrays import Array


class DeliveryMonths:
    """Turns figures by step into figures by month. A step in several months is split by time.

    The delivery period is cut into *parts*, each of which lies in one step and one month.

    Attributes:
        names: each month, written as "2025-04".
    """

    def __init__(self, dates: Dates) -> None:
        step_edges = dates.delivered
        month_starts = pd.date_range(step_edges[0].normalize(), step_edges[-1], freq="MS")
        edges = step_edges.union(month_starts[month_starts >= step_edges[0]])
        starts, lengths = edges[:-1], np.asarray(edges[1:] - edges[:-1], float)

        # These four arrays have an entry for each part. If the valuation date comes before the
        # contract begins, step 0 is the wait between the two, and has no part.
        self._month, names = pd.factorize(starts.strftime("%Y-%m"))
        self._step = step_edges.searchsorted(starts, "right") - 1 + int(dates.waits)
        self._share_of_step = lengths / np.bincount(self._step, lengths)[self._step]
        self._share_of_month = lengths / np.bincount(self._month, lengths)[self._month]
        self.names = pd.Index(names, name="month")

    def add_to_totals(self, totals: Array, step: int, amounts: Array) -> None:
        """Add one step's amounts (paths,) to the monthly totals (months, paths).

        The step after the last stands for the end of the contract, and counts as the last step.
        """
        for part in self._parts_of(min(step, self._step[-1])):
            totals[self._month[part]] += self._share_of_step[part] * amounts

    def add_to_means(self, means: Array, step: int, prices: Array) -> None:
        """Add one step's prices (paths,) to the time-weighted monthly means (months, paths)."""
        for part in self._parts_of(step):
            means[self._month[part]] += self._share_of_month[part] * prices

    def totals(self, by_step: Array) -> Array:
        """Return each month's total of an amount that is given for each step."""
        return np.bincount(self._month, self._share_of_step * by_step[self._step])

    def means(self, by_step: Array) -> Array:
        """Return each month's time-weighted mean of a price that is given for each step."""
        return np.bincount(self._month, self._share_of_month * by_step[self._step])

    def _parts_of(self, step: int) -> range:
        return range(*self._step.searchsorted([step, step + 1]))
