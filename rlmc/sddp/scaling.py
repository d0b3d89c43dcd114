"""Brings a programme's numbers near 1, because HiGHS's tolerances are absolute.

The columns' units come from `units.py`. They err on the small side, so a scaled programme may still
hold very large numbers. Most of those are limits that stand for "no limit", and `Box` hides them.
"""

from typing import NamedTuple

import numpy as np

from rlmc.sddp.programmes import ProgrammeBatch
from rlmc.support.arrays import Array, Mask

# A scaled amount beyond this is far. Up to it, rounding stays well below HiGHS's tolerance.
FAR = 1e7


class Scaling(NamedTuple):
    """The units in which HiGHS sees a batch of programmes."""

    columns: Array  # (columns,)
    rows: Array  # (rows,)
    money: float

    @classmethod
    def of(
        cls, programmes: ProgrammeBatch, money_unit: float | None = None, money_rows: int = 0
    ) -> "Scaling":
        """Take the columns' own units, and measure each row by its largest term.

        Args:
            money_unit: the typical size of a term of the objective. By default it is estimated.
            money_rows: how many rows, at the end, are amounts of money.
        """
        if money_unit is None:
            money_unit = typical_size(programmes.objective[0] * programmes.units)
        rows = programmes.row_units()
        # A penalty makes a row of money very steep. In the unit of money, the tolerance on its dual
        # would hide a real slope, and in that of its largest term the tolerance on the row would
        # hide real money. The geometric mean of the two keeps both errors small.
        of_money = slice(len(rows) - money_rows, None)
        rows[of_money] = np.sqrt(rows[of_money] / money_unit) * money_unit
        return cls(programmes.units, rows, money_unit)

    def times(self, factor: float) -> "Scaling":
        """Enlarge every unit. That shrinks the bounds, and keeps the matrix and the objective."""
        return Scaling(factor * self.columns, factor * self.rows, factor * self.money)

    def applied_to(self, programmes: ProgrammeBatch) -> ProgrammeBatch:
        """Express the columns, the rows and the objective as multiples of their units."""
        matrix = programmes.matrix
        by_entry = self.columns[matrix.column] / self.rows[matrix.row]
        return ProgrammeBatch(
            matrix=matrix._replace(values=matrix.values * by_entry),
            units=np.ones(len(self.columns)),
            objective=programmes.objective * (self.columns / self.money),
            constant=programmes.constant / self.money,
            column_low=programmes.column_low / self.columns,
            column_high=programmes.column_high / self.columns,
            row_low=programmes.row_low / self.rows,
            row_high=programmes.row_high / self.rows,
        )


def typical_size(values: Array) -> float:
    """Return a unit for `values`: the lower tercile of their sizes that are not 0, or else 1.

    It errs on the small side, since a unit that is too large hides small values in the tolerance.
    """
    sizes = np.sort(np.abs(values[values != 0]))
    return sizes[(len(sizes) - 1) // 3] if len(sizes) else 1.0


class Box(NamedTuple):
    """Scaled programmes whose columns' far limits are drawn in to ±`FAR`.

    The simplex method may leave a column that earns nothing at either of its limits. At a limit of
    1e15, rounding would then swallow the other terms of its rows. A solution within the box also
    solves the original programme, unless a side of the box has a shadow price.

    Attributes:
        raised, lowered: (M, columns), the lower and the upper limits that were drawn in.
    """

    programmes: ProgrammeBatch
    raised: Mask
    lowered: Mask

    @classmethod
    def around(cls, scaled: ProgrammeBatch) -> "Box | None":
        """Return the box, or None if no column has both a far limit and room to draw it in."""
        low, high = scaled.column_low, scaled.column_high
        raised = (low < -FAR) & (low > -np.inf) & (high > -FAR)
        lowered = (high > FAR) & (high < np.inf) & (low < FAR)
        if not (raised.any() or lowered.any()):
            return None
        boxed = scaled._replace(
            column_low=np.where(raised, -FAR, low), column_high=np.where(lowered, FAR, high)
        )
        return cls(boxed, raised, lowered)

    def binds(self, column_duals: Array) -> Mask:
        """Return (M,): whether a side of the box has a shadow price, among these (M, columns)."""
        has_a_price = (self.raised & (column_duals < 0)) | (self.lowered & (column_duals > 0))
        return np.any(has_a_price, axis=1)
