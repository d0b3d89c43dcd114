"""A linear problem on a small chain, solved whole as one linear programme over its tree.

It shares nothing with the library but the parts that describe the problem.
"""

from itertools import count

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


class Programme:
    def __init__(self):
        self.prices, self.bounds, self.rows, self.sides = [], [], [], []

    def variable(self, price=0.0, low=0.0, high=np.inf):
        self.prices.append(price)
        self.bounds.append((low, high))
        return len(self.prices) - 1

    def between(self, low, terms, high):
        for sign, side in ((1, high), (-1, -low)):
            if np.isfinite(side):
                self.rows += [(len(self.sides), column, sign * a) for column, a in terms]
                self.sides.append(side)

    def earn(self, price, terms, curve):
        """price × curve(Σ terms), as a mix of the curve's points."""
        if curve is None:
            for column, a in terms:
                self.prices[column] += price * a
            return
        mix = [(self.variable(price * output), amount) for amount, output in curve]
        self.between(1, [(column, 1) for column, _ in mix], 1)
        self.between(0, [*terms, *((column, -amount) for column, amount in mix)], 0)

    def best(self):
        row, column, value = zip(*self.rows, strict=True)
        matrix = coo_array((value, (row, column)), (len(self.sides), len(self.prices)))
        found = linprog(-np.array(self.prices), matrix, self.sides, bounds=self.bounds)
        return -found.fun if found.success else None


def at(given, step, x):
    if callable(given):
        return float(given(step, np.array([x], float))[0])
    return given[step] if np.ndim(given) else given


def optimum(*, steps, process, inventories, flows, constraints, terminal):
    """None if no policy is feasible. The chain's states and chances must be plain arrays."""
    lp, states, chances = Programme(), np.array(process.states), np.array(process.chances)

    def grow(step, state, chance, held):
        x = states[state]
        if step == steps:
            for worth in terminal:
                terms = [(held[name], a) for name, a in worth.terms.items()]
                lp.earn(chance * at(worth.price, step, x), terms, worth.curve)
            return
        amounts, after = {}, {}
        for name, flow in flows.items():
            amounts[name] = lp.variable(0.0, at(flow.low, step, x), at(flow.high, step, x))
            lp.earn(chance * at(flow.price, step, x), [(amounts[name], 1)], flow.curve)
        for limit in constraints.values():
            terms = [((held | amounts)[name], a) for name, a in limit.terms.items()]
            low, high = (limit.low, limit.high) if limit.equals is None else [limit.equals] * 2
            lp.between(at(low, step, x), terms, at(high, step, x))
        for name, own in inventories.items():
            most, inflow = min(own.capacity, at(own.maximum, step, x)), at(own.inflow, step, x)
            after[name] = lp.variable(0.0, at(own.minimum, step, x), most)
            moves = [(amounts[f], -flow.moves.get(name, 0)) for f, flow in flows.items()]
            lp.between(inflow, [(after[name], 1), (held[name], -own.retained), *moves], inflow)
        for later, further in zip(count(), chances[state] if chances.ndim == 2 else chances):
            if further:
                grow(step + 1, later, chance * further, after)

    start = {name: lp.variable(0.0, own.start, own.start) for name, own in inventories.items()}
    grow(0, int(np.abs(states - process.start).sum(axis=1).argmin()), 1.0, start)
    return lp.best()
