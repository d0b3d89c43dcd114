"""One step of a linear problem, as a linear programme whose objective is the step's reward.

    columns   the incoming inventories, the flows' segments, the outgoing inventories
    rows      a balance for each inventory, then the user's constraints

A balance reads  outgoing - retained × incoming - moves · flows = inflow.  The incoming inventories
are columns too, fixed by their bounds, so their duals are the slopes of the optimal value.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from rlmc.sddp.parameters import StageParameters, fixed_parameters
from rlmc.sddp.parts import Constraint, Flow, Inventory, Parameter
from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.sddp.segments import Segments
from rlmc.support.arrays import Array, Indices, Mask
from rlmc.support.checks import hint, number
from rlmc.support.tolerances import ROUNDING

# A flow's limit is idle if it is this many times what the inventories have room for. A nearer limit
# is kept, so that saved policies of ordinary problems go on deciding alike.
IDLE_LIMIT = 10
# A segment counts as filled out of order if it is off by this share of its unit, which is far more
# than HiGHS's tolerance can explain.
OUT_OF_ORDER = ROUNDING**0.5


class Stage:
    """The parts of a linear problem as arrays, from which any step's programme is built.

    Attributes:
        inventories, flows, constraints: their names, in order.
        equalities: the names of the constraints that are equalities.
        width: the number of columns.
        incoming, segment_columns, outgoing: the three groups of columns, as slices.
        balance_rows, constraint_rows: the two groups of rows, as slices.
        units: (columns,), the typical size of each column, to which tolerances are relative.
        money_unit: what a typical flow earns or costs in a step.
        capacity, starts: (q,).
        retained, lowest, highest: (steps, q). The last two limit the outgoing inventories.
        inflows, prices: each inventory's inflow, and each flow's price.
        low, high: the limits on the flows, followed by those on the constraints.
        curve_low, curve_high: (flows,), the limits that the flows' curves set.
        moves: (flows, q), what a unit of each flow adds to each inventory.
        terms: (constraints, q + flows), the constraints' coefficients.
        exclusive_pairs: (pairs, 2). Each row has the index of a flow that sets `excludes`, and
            then the index of the flow that it excludes.
    """

    def __init__(
        self,
        inventories: Mapping[str, Inventory],
        flows: Mapping[str, Flow],
        constraints: Mapping[str, Constraint],
        steps: int,
    ) -> None:
        self.inventories, self.flows = list(inventories), list(flows)
        self.constraints = list(constraints)
        self.segments = segments = Segments.of(flows)
        self.exclusive_pairs = _exclusive_pairs(flows)
        self.curve_low = np.bincount(segments.flow, segments.low, len(flows))
        self.curve_high = np.bincount(segments.flow, segments.high, len(flows))
        self._sum_by_flow = np.eye(len(flows))[segments.flow]  # (segments, flows)

        q = len(inventories)
        self.width = q + len(segments.flow) + q
        self.incoming, self.outgoing = slice(0, q), slice(self.width - q, self.width)
        self.segment_columns = slice(q, self.width - q)
        self.balance_rows, self.constraint_rows = slice(0, q), slice(q, q + len(constraints))

        self.capacity = np.array([inventory.capacity for inventory in inventories.values()], float)
        self.starts = np.array([inventory.start for inventory in inventories.values()], float)
        self.retained = fixed_parameters(_field(inventories, "retained"), steps)
        self.lowest = fixed_parameters(_field(inventories, "minimum"), steps)
        maxima = fixed_parameters(_field(inventories, "maximum"), steps, np.inf)
        self.highest = np.minimum(maxima, self.capacity)
        self.inflows = StageParameters(_field(inventories, "inflow"), steps)
        self.prices = StageParameters(_field(flows, "price"), steps)

        if shared := flows.keys() & constraints.keys():
            raise ValueError(f"{min(shared)!r} names both a flow and a constraint. Rename one.")
        two_sided = {name: _two_sided(name, own) for name, own in constraints.items()}
        self.equalities = [name for name, own in two_sided.items() if own.low is own.high]
        self.low = StageParameters(_field({**flows, **two_sided}, "low"), steps, -np.inf)
        self.high = StageParameters(_field({**flows, **two_sided}, "high"), steps, np.inf)

        self.moves = _coefficients(_field(flows, "moves"), self.inventories)
        self.terms = _coefficients(_field(constraints, "terms"), self.inventories + self.flows)
        self._most_alone = self._most_without_partner()
        self.units: Array = np.ones(self.width)  # both units are 1 until `set_units` finds them
        self.money_unit = 1.0
        self._sparse_matrices: dict[bytes, SparseMatrix] = {}

    @property
    def inventory_units(self) -> Array:
        """The typical size of each inventory: (q,)."""
        return self.units[self.incoming]

    def programmes(self, step: int, factors: Array, as_stated: bool = False) -> ProgrammeBatch:
        """Return the step's programme for each row of the factors (M, p).

        The incoming inventories are fixed at 0 until the caller sets their bounds. Unless
        `as_stated`, an exclusive flow with an idle limit is held to what it could move alone.
        """
        prices = self.prices.at(step, factors)[:, self.segments.flow]
        inflows = self.inflows.at(step, factors)
        low, high = self.limits(step, factors)
        flows, own_step, zeros = len(self.flows), self._own_step(step), np.zeros(inflows.shape)
        if not as_stated:
            is_idle = high[:, :flows] > IDLE_LIMIT * self._most_alone
            high[:, :flows] = np.where(is_idle, self._most_alone, high[:, :flows])

        def column_bounds(limits: Array, of_outgoing: Array) -> Array:
            return np.hstack([zeros, self.segments.filled(limits[:, :flows]), zeros + of_outgoing])

        return ProgrammeBatch(
            matrix=self._sparse_matrix(step),
            units=self.units,
            objective=np.hstack([zeros, prices * self.segments.slope, zeros]),
            constant=prices @ self.segments.intercept,
            column_low=column_bounds(low, self.lowest[own_step]),
            column_high=column_bounds(high, self.highest[own_step]),
            row_low=np.hstack([inflows, low[:, flows:]]),
            row_high=np.hstack([inflows, high[:, flows:]]),
        )

    def matrix(self, step: int) -> Array:
        """Return the step's constraint matrix, dense: (rows, columns)."""
        q, flow = len(self.inventories), self.segments.flow
        retained = self.retained[self._own_step(step)]
        balances = np.hstack([-np.diag(retained), -self.moves[flow].T, np.eye(q)])
        on_incoming, on_flows = np.hsplit(self.terms, [q])
        constraints = np.hstack([on_incoming, on_flows[:, flow], np.zeros(on_incoming.shape)])
        return np.vstack([balances, constraints])

    def limits(self, step: int, factors: Array) -> tuple[Array, Array]:
        """Return the lower and the upper limits, each (M, flows + constraints)."""
        low, high, flows = self.low.at(step, factors), self.high.at(step, factors), len(self.flows)
        low[:, :flows] = np.maximum(low[:, :flows], self.curve_low)
        high[:, :flows] = np.minimum(high[:, :flows], self.curve_high)
        if (low > high).any():
            row, k = np.argwhere(low > high)[0]
            raise ValueError(
                f"At step {step}, for the factors {factors[row]}, "
                f"{(self.flows + self.constraints)[k]!r} must be at least {low[row, k]:g} "
                f"and at most {high[row, k]:g}, which is impossible. Correct its low or its high."
            )
        return low, high

    def flow_limits(self, step: int, factors: Array) -> tuple[Array, Array]:
        """Return the lower and the upper limits on the flows alone, each (M, flows)."""
        low, high = self.limits(step, factors)
        return low[:, : len(self.flows)], high[:, : len(self.flows)]

    def flow_amounts(self, columns: Array) -> Array:
        """Return the flows (M, flows) of solutions (M, columns), by adding up their segments."""
        return columns[:, self.segment_columns] @ self._sum_by_flow

    def reward(self, step: int, factors: Array, amounts: Array) -> Array:
        """Return what the flows (M, flows) earn: (M,)."""
        segments = self.segments
        outputs = segments.filled(amounts) * segments.slope + segments.intercept
        return (self.prices.at(step, factors)[:, segments.flow] * outputs).sum(axis=1)

    # A linear programme cannot say that two flows exclude each other, or that a curve's segments
    # fill in order. The methods below find and forbid solutions that break those rules.

    def broken_exclusions(self, amounts: Array) -> Mask:
        """Return a mask (M, pairs) of where the flows (M, flows) run both of an exclusive pair."""
        runs = np.abs(amounts) > ROUNDING * self.units[self.segment_columns] @ self._sum_by_flow
        return np.all(runs[:, self.exclusive_pairs], axis=2)

    def one_way(self, programmes: ProgrammeBatch) -> ProgrammeBatch:
        """Return the programmes with every flow that sets `excludes` fixed at 0."""
        is_first = np.isin(self.segments.flow, self.exclusive_pairs[:, 0])
        columns = self.segment_columns.start + np.flatnonzero(is_first)
        return programmes.with_bounds(columns, 0.0, 0.0)

    def columns_to_stop(self, columns: Array) -> Mask:
        """Return a mask (M, columns) of the columns to fix at 0, given solutions of that shape.

        Where both flows of an exclusive pair run, it marks the one that moves less inventory.
        """
        amounts = self.flow_amounts(columns)
        row, pair = np.nonzero(self.broken_exclusions(amounts))
        both = np.abs(amounts[row[:, None], self.exclusive_pairs[pair]])
        lesser = (both / self._cancelling[pair]).argmin(axis=1)
        is_lesser = np.zeros(amounts.shape, bool)
        is_lesser[row, self.exclusive_pairs[pair, lesser]] = True
        stopped = np.zeros(columns.shape, bool)
        stopped[:, self.segment_columns] = is_lesser[:, self.segments.flow]
        return stopped

    def relaxation_gain(self, step: int, factors: Array, columns: Array) -> str:
        """Describe how solutions (M, columns) earn more than any real control can, or return ""."""
        amounts, prices = self.flow_amounts(columns), self.prices.at(step, factors)
        for row, pair in np.argwhere(self.broken_exclusions(amounts)):
            both, cancelling = self.exclusive_pairs[pair], self._cancelling[pair]
            if prices[row, both] @ cancelling > ROUNDING * np.abs(prices[row, both]) @ cancelling:
                names = " and ".join(repr(self.flows[k]) for k in both)
                return f"{names} earn money by running at once, as losses do at a negative price"
        misplaced = self.segments.filled(amounts) - columns[:, self.segment_columns]
        out_of_order = np.abs(misplaced) > OUT_OF_ORDER * self.units[self.segment_columns]
        _, gaining = np.nonzero(out_of_order & (prices[:, self.segments.flow] < 0))
        if len(gaining):
            name = self.flows[self.segments.flow[gaining[0]]]
            return f"the curve of {name!r} has a negative price"
        return ""

    def _own_step(self, step: int) -> int:
        """Return a step's row in the arrays by step.

        The terminal reward is step N, but it has a `Stage` of its own whose arrays have one row.
        """
        return min(step, len(self.retained) - 1)

    def _sparse_matrix(self, step: int) -> SparseMatrix:
        """Return the step's matrix. Steps with the same `retained` share one."""
        key = self.retained[self._own_step(step)].tobytes()
        if key not in self._sparse_matrices:
            self._sparse_matrices[key] = SparseMatrix.from_dense(self.matrix(step))
        return self._sparse_matrices[key]

    def _most_without_partner(self) -> Array:
        """Return the most (flows,) for which the inventories have room, if an exclusion is kept.

        It is infinite for a flow that is in no exclusive pair. A linear programme would otherwise
        run both flows of a pair up to limits that no policy can reach.
        """
        most, flows = np.full(len(self.flows), np.inf), len(self.flows)
        if not len(self.exclusive_pairs):
            return most
        low, high = self.low.extremes()[0, :flows], self.high.extremes()[1, :flows]
        least_inflow, most_inflow = self.inflows.extremes()
        most_kept = np.abs(self.retained).max(axis=0) * self.capacity
        for pair in self.exclusive_pairs:
            for flow, k in np.argwhere(self.moves[pair]):
                move, others = self.moves[pair[flow], k], self.moves[:, k] != 0
                others[pair] = False
                # What the other flows could do to make room, each at the better of its limits.
                against = -np.sign(move) * self.moves[others, k]
                room = np.maximum(against * low[others], against * high[others]).sum()
                room += (
                    self.capacity[k] - least_inflow[k]
                    if move > 0
                    else most_kept[k] + most_inflow[k]
                )
                most[pair[flow]] = min(most[pair[flow]], max(room, 0.0) / abs(move))
        return most

    @cached_property
    def _cancelling(self) -> Array:
        """Amounts (pairs, 2) of each exclusive pair's flows whose moves offset each other.

        They are those for the first inventory that both move. Without one, they are their units.
        """
        amounts = (self.units[self.segment_columns] @ self._sum_by_flow)[self.exclusive_pairs]
        moves = np.abs(self.moves[self.exclusive_pairs])  # (pairs, 2, q)
        is_shared = moves.min(axis=1) > 0
        pairs = np.flatnonzero(is_shared.any(axis=1))
        amounts[pairs] = 1 / moves[pairs, :, is_shared[pairs].argmax(axis=1)]
        return amounts


def _field(parts: Mapping[str, object], field: str) -> dict[str, Parameter]:
    """Collect one field of every part, under names such as "lake.inflow" for error messages."""
    return {f"{name}.{field}": getattr(part, field) for name, part in parts.items()}


def _is_constant(parameter: Parameter, value: float) -> bool:
    return not callable(parameter) and np.array_equal(parameter, value)


def _two_sided(name: str, constraint: Constraint) -> Constraint:
    """Return the constraint with `equals` written as a `low` and a `high`."""
    has_a_side = not (
        _is_constant(constraint.low, -np.inf) and _is_constant(constraint.high, np.inf)
    )
    is_equality = constraint.equals is not None
    if has_a_side == is_equality:
        raise ValueError(
            f"The constraint {name!r} needs either equals, or a low or a high, "
            f"got {'both' if is_equality else 'neither'}."
        )
    if constraint.equals is None:
        return constraint
    return Constraint(constraint.terms, low=constraint.equals, high=constraint.equals)


def _coefficients(by_owner: Mapping[str, object], names: list[str]) -> Array:
    """Return the matrix (owners, names) of some mappings from names to coefficients."""
    matrix = np.zeros((len(by_owner), len(names)))
    for row, (owner, terms) in zip(matrix, by_owner.items(), strict=True):
        if not isinstance(terms, Mapping):
            raise TypeError(f"{owner} must map names to numbers, got {terms!r:.80}.")
        for name, coefficient in terms.items():
            if name not in names:
                advice = hint(name, names) or f" The names it may use are {', '.join(names)}."
                raise ValueError(f"{owner} names {name!r}, which is unknown there.{advice}")
            row[names.index(name)] = number(f"{owner}[{name!r}]", coefficient)
    return matrix


def _exclusive_pairs(flows: Mapping[str, Flow]) -> Indices:
    """Return the indices (pairs, 2) of each flow that sets `excludes` and the flow it names."""
    names, pairs = list(flows), []
    for name, flow in flows.items():
        if flow.excludes is None:
            continue
        if flow.excludes == name or flow.excludes not in flows:
            advice = hint(flow.excludes, names)
            raise ValueError(
                f"{name}.excludes must name another flow, got {flow.excludes!r}.{advice}"
            )
        for member in (name, flow.excludes):
            if flows[member].curve is not None or not _is_constant(flows[member].low, 0):
                raise ValueError(
                    f"{member!r} is one of two flows that exclude each other, so it can have no "
                    "low and no curve. Remove those, or remove excludes."
                )
        pairs.append((names.index(name), names.index(flow.excludes)))
    return np.array(pairs, np.int64).reshape(-1, 2)
