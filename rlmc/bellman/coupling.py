"""Relates the cells of several inventories, each of which may be in a unit of its own.

A control that moves two inventories at once, as a transfer does, gives a rate of exchange between
them. Cells whose sides are in that proportion have the transfer along their diagonals. Inventories
that no control couples have cells of unrelated sizes.
"""

from fractions import Fraction
from math import lcm
from typing import NamedTuple

import numpy as np

from rlmc.problems.problem import Problem
from rlmc.problems.reach import Extent
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import BESIDE_A_LEVEL


class Coupling(NamedTuple):
    """Groups of inventories that move together."""

    group: Indices  # (q,): a label for each inventory
    unit: Array  # (q,): amounts that are equivalent within a group

    @classmethod
    def of(cls, changes: Array, extent: Extent) -> "Coupling":
        """Return the coupling, given the `changes` (C, ..., q) between the candidates' moves."""
        q = changes.shape[-1]
        group, unit = np.arange(q), extent.span
        for change in changes:
            rows = np.abs(change).reshape(-1, q)
            row = rows[(rows > extent.slack).sum(axis=1).argmax()]  # where most inventories move
            moved = np.flatnonzero(row > extent.slack)
            for d in moved[1:]:
                if group[d] != group[moved[0]]:
                    joining = group == group[d]
                    unit[joining] *= row[d] / row[moved[0]] * unit[moved[0]] / unit[d]
                    group[joining] = group[moved[0]]
        return cls(group, unit)

    def least(self, lengths: Array) -> Array:
        """Return, in each inventory's own unit, the least of its group's `lengths` (q,)."""
        in_group = self.group[:, None] == self.group
        return self.unit * np.where(in_group, lengths / self.unit, np.inf).min(axis=1)


def common_lattice(
    problem: Problem, moves: Array, coupling: Coupling, most: int
) -> list[Array] | None:
    """Return equally spaced levels of each inventory, with equivalent spacings within a group.

    The spacing is the largest that divides the `moves` (B, q), the start and the extent. The result
    is None if some inventory would then have more than `most` cells.
    """
    extent = problem.extent
    lengths = np.vstack([moves, problem.start_inventory - extent.low, extent.span]) / coupling.unit
    axes = []
    for d, (low, high) in enumerate(zip(*extent, strict=True)):
        own = lengths[:, coupling.group == coupling.group[d]]
        shares = own.ravel() / own[-1].max()
        cells = lcm(*(Fraction(share).limit_denominator(most).denominator for share in shares))
        if cells > most or np.abs(shares * cells - np.rint(shares * cells)).max() > BESIDE_A_LEVEL:
            return None
        axes.append(np.linspace(low, high, round(cells * lengths[-1, d] / own[-1].max()) + 1))
    return axes
