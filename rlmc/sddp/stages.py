"""One step of a linear problem in matrices:

    maximise  prices · z + constant   subject to   low <= (z, matrix z) <= high.

The columns z are what is held, the flows' segments, and what is held afterwards. A flow has one
segment for each line of its curve. The rows are the inventories' balances, then the constraints.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rlmc.sddp.parameters import Givens, fixed
from rlmc.sddp.parts import Constraint, Flow, Given, Inventory
from rlmc.sddp.segments import Segments
from rlmc.support.arrays import Array, Mask
from rlmc.support.checks import hint, number
from rlmc.support.tolerances import ROUNDING


class Numbers(NamedTuple):
    """A stage's numbers at M values of the factors. The columns of what is held are left at 0."""

    prices: Array  # (M, columns)
    constant: Array  # (M,)
    low: Array  # (M, columns + rows)
    high: Array

    def take(self, rows: Array | slice) -> "Numbers":
        return Numbers(*(part[rows] for part in self))

    def holding(self, inventory: Array) -> "Numbers":
        low, high = self.low.copy(), self.high.copy()
        low[:, : inventory.shape[1]] = high[:, : inventory.shape[1]] = inventory
        return self._replace(low=low, high=high)


class Stage:
    """Attributes:
    held, flowing, after: the three groups of columns.
    balances: the inventories' rows, counted on from the columns.
    units: (columns,), the size of a typical amount in each, by which tolerances are set.
    summing: (segments, flows), which adds the segments up to the flows.
    ends: the least and the most that each flow's curve allows.
    pairs: the numbers of the flows that exclude each other, (pairs, 2).
    """

    def __init__(
        self,
        inventories: Mapping[str, Inventory],
        flows: Mapping[str, Flow],
        constraints: Mapping[str, Constraint],
        steps: int,
    ) -> None:
        def each(parts: Mapping[str, object], field: str) -> dict[str, Given]:
            return {f"{name}.{field}": getattr(part, field) for name, part in parts.items()}

        self.inventories, self.flows = list(inventories), list(flows)
        self.constraints, self.segments = list(constraints), Segments.of(flows)
        q, width = len(inventories), len(self.segments.flow)
        self.held, self.flowing = slice(0, q), slice(q, q + width)
        self.after, self.columns = slice(q + width, 2 * q + width), 2 * q + width
        self.balances = slice(self.columns, self.columns + q)
        self.summing = np.eye(len(flows))[self.segments.flow]
        self.pairs = _pairs(flows)
        self.ends = [
            np.bincount(self.segments.flow, side, len(flows))
            for side in (self.segments.least, self.segments.most)
        ]

        self.capacity = np.array([inventory.capacity for inventory in inventories.values()], float)
        self.starts = np.array([inventory.start for inventory in inventories.values()], float)
        self.retained = fixed(each(inventories, "retained"), steps)
        self.lowest = fixed(each(inventories, "minimum"), steps)
        self.highest = np.minimum(fixed(each(inventories, "maximum"), steps, np.inf), self.capacity)
        self.inflows = Givens(each(inventories, "inflow"), steps)
        self.prices = Givens(each(flows, "price"), steps)
        for name in flows.keys() & constraints.keys():
            raise ValueError(f"{name!r} names both a flow and a constraint. Rename one.")
        limited: dict[str, Flow | Constraint] = {
            **flows,
            **{name: _two_sided(name, c) for name, c in constraints.items()},
        }
        self.equalities = [name for name in constraints if limited[name].low is limited[name].high]
        self.low = Givens(each(limited, "low"), steps, -np.inf)
        self.high = Givens(each(limited, "high"), steps, np.inf)

        self.moves = _coefficients(each(flows, "moves"), self.inventories)  # (flows, q)
        self.terms = _coefficients(each(constraints, "terms"), self.inventories + self.flows)
        self.units = np.concatenate([self.capacity, self._flow_units(), self.capacity])

    def usual_amount(self, start: Array) -> float:
        """One of the smaller amounts that it names, since a large one may only mean "no limit"."""
        given = self.inflows, self.low, self.high
        by_part = [np.vstack([own.fixed, own.at(0, start[None])]) for own in given]
        sizes = np.abs(np.nan_to_num(np.hstack(by_part), posinf=0.0, neginf=0.0)).max(axis=0)
        sizes = np.concatenate([sizes, self.lowest.max(axis=0), self.starts, self.units])
        return float(np.quantile(sizes[sizes > 0], 0.2, method="lower"))

    def matrix(self, step: int) -> Array:
        """(rows, columns)."""
        q, of = len(self.inventories), self.segments.flow
        retained = self.retained[min(step, len(self.retained) - 1)]
        balances = np.hstack([-np.diag(retained), -self.moves[of].T, np.eye(q)])
        on_held, on_flows = np.hsplit(self.terms, [q])
        return np.vstack([balances, np.hstack([on_held, on_flows[:, of], 0 * on_held])])

    def numbers(self, step: int, factors: Array) -> Numbers:
        prices, inflows = self.prices.at(step, factors), self.inflows.at(step, factors)
        low, high, nothing = *self.limits(step, factors), np.zeros(inflows.shape)
        flows, now = len(self.flows), min(step, len(self.lowest) - 1)

        def side(limits: Array, after: Array) -> Array:
            of_flows = self.segments.filled(limits[:, :flows])
            return np.hstack([nothing, of_flows, nothing + after, inflows, limits[:, flows:]])

        by_segment = prices[:, self.segments.flow]
        return Numbers(
            prices=np.hstack([nothing, by_segment * self.segments.slope, nothing]),
            constant=by_segment @ self.segments.intercept,
            low=side(low, self.lowest[now]),
            high=side(high, self.highest[now]),
        )

    def limits(self, step: int, factors: Array) -> tuple[Array, Array]:
        """The least and the most of the flows, then of the constraints."""
        low, high, flows = self.low.at(step, factors), self.high.at(step, factors), len(self.flows)
        low[:, :flows] = np.maximum(low[:, :flows], self.ends[0])
        high[:, :flows] = np.minimum(high[:, :flows], self.ends[1])
        for row, place in np.argwhere(low > high):
            raise ValueError(
                f"At step {step}, for the factors {factors[row]}, "
                f"{(self.flows + self.constraints)[place]!r} must be at least {low[row, place]:g} "
                f"and at most {high[row, place]:g}. Correct its low or its high."
            )
        return low, high

    def flow_limits(self, step: int, factors: Array) -> list[Array]:
        return [side[:, : len(self.flows)] for side in self.limits(step, factors)]

    @property
    def sizes(self) -> Array:
        """The inventories' units."""
        return self.units[self.held]

    def row_of(self, constraint: str) -> int:
        return self.balances.stop + self.constraints.index(constraint)

    def one_way(self, numbers: Numbers) -> Numbers:
        """With the first flow of every pair stopped."""
        high, stopped = numbers.high.copy(), np.isin(self.segments.flow, self.pairs[:, 0])
        high[:, self.flowing.start + np.flatnonzero(stopped)] = 0.0
        return numbers._replace(high=high)

    def flows_in(self, columns: Array) -> Array:
        return columns[:, self.flowing] @ self.summing

    def clashes(self, amounts: Array) -> Mask:
        """Whether both flows of each pair run, among the flows (M, flows): (M, pairs)."""
        runs = np.abs(amounts) > ROUNDING * self.units[self.flowing] @ self.summing
        return runs[:, self.pairs].all(axis=2)

    def lesser_of_clashes(self, columns: Array) -> Mask:
        """The columns (M, columns) of the flow that moves less, in each pair that clashes."""
        amounts = self.flows_in(columns)
        moved = np.abs(amounts) * np.abs(self.moves).max(axis=1).clip(ROUNDING)
        row, pair = np.nonzero(self.clashes(amounts))
        is_lesser = np.zeros(amounts.shape, bool)
        lesser = moved[row[:, None], self.pairs[pair]].argmin(axis=1)
        is_lesser[row, self.pairs[pair, lesser]] = True
        stopped = np.zeros(columns.shape, bool)
        stopped[:, self.flowing] = is_lesser[:, self.segments.flow]
        return stopped

    def not_concave(self, step: int, factors: Array, columns: Array) -> str:
        """What solutions (M, columns) do that no control can, if anything, and gain by it."""
        amounts, prices = self.flows_in(columns), self.prices.at(step, factors)
        for row, pair in np.argwhere(self.clashes(amounts)):
            both = self.pairs[pair]
            cancelling = 1 / np.abs(self.moves[both]).max(axis=1).clip(ROUNDING)
            if prices[row, both] @ cancelling > ROUNDING * np.abs(prices[row, both]) @ cancelling:
                names = " and ".join(repr(self.flows[k]) for k in both)
                return f"{names} pay if they run at once, as losses do at a negative price"
        in_order = self.segments.filled(amounts) - columns[:, self.flowing]
        out_of_order = np.abs(in_order) > ROUNDING**0.5 * self.units[self.flowing]
        for _, segment in np.argwhere(out_of_order & (prices[:, self.segments.flow] < 0)):
            return f"the curve of {self.flows[self.segments.flow[segment]]!r} has a negative price"
        return ""

    def reward(self, step: int, factors: Array, amounts: Array) -> Array:
        """What the flows (M, flows) earn: (M,)."""
        segments = self.segments
        outputs = segments.filled(amounts) * segments.slope + segments.intercept
        return (self.prices.at(step, factors)[:, segments.flow] * outputs).sum(axis=1)

    def _flow_units(self) -> Array:
        """A flow's range, or what would fill an inventory that it moves, if that is less."""
        flows, of = len(self.flows), self.segments.flow
        ranges = (self.high.fixed - self.low.fixed)[:, :flows].max(axis=0)
        with np.errstate(divide="ignore"):
            filling = (self.capacity / np.abs(self.moves)).min(axis=1, initial=np.inf)
        ranges = np.where(ranges > 0, ranges, np.inf)  # a function's is not known
        units = np.minimum(
            np.minimum(ranges, filling)[of], self.segments.most - self.segments.least
        )
        known = units[np.isfinite(units)]
        return np.where(np.isfinite(units), units, np.median([*known, *self.capacity]))


def _is_always(given: Given, value: float) -> bool:
    return not callable(given) and np.array_equal(given, value)


def _two_sided(name: str, constraint: Constraint) -> Constraint:
    has_sides = not (_is_always(constraint.low, -np.inf) and _is_always(constraint.high, np.inf))
    if has_sides == (constraint.equals is not None):
        raise ValueError(f"The constraint {name!r} needs either equals, or a low or a high.")
    if constraint.equals is None:
        return constraint
    return Constraint(constraint.terms, low=constraint.equals, high=constraint.equals)


def _coefficients(by_owner: Mapping[str, object], names: list[str]) -> Array:
    """(owners, names)."""
    found = np.zeros((len(by_owner), len(names)))
    for row, (owner, terms) in zip(found, by_owner.items(), strict=True):
        if not isinstance(terms, Mapping):
            raise TypeError(f"{owner} must map names to numbers, got {terms!r:.80}.")
        for name, coefficient in terms.items():
            if name not in names:
                near = hint(name, names) or f" The names are {', '.join(names)}."
                raise ValueError(f"{owner} names {name!r}, which is unknown there.{near}")
            row[names.index(name)] = number(f"{owner}[{name!r}]", coefficient)
    return found


def _pairs(flows: Mapping[str, Flow]) -> Array:
    names, pairs = list(flows), []
    for name, flow in flows.items():
        if flow.excludes is None:
            continue
        if flow.excludes == name or flow.excludes not in flows:
            near = hint(flow.excludes, names)
            raise ValueError(
                f"{name}.excludes must name another flow, got {flow.excludes!r}.{near}"
            )
        for own in (name, flow.excludes):
            if flows[own].curve is not None or not _is_always(flows[own].low, 0):
                raise ValueError(
                    f"{own!r} excludes another flow, so it can have no low and no curve."
                )
        pairs.append((names.index(name), names.index(flow.excludes)))
    return np.array(pairs, np.int64).reshape(-1, 2)
