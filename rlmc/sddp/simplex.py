"""A compiled dual simplex method for small stage subproblems, which adds Benders cuts as it goes.

A subproblem has a few dozen rows, and hundreds of cuts of which at most q + 1 bind. HiGHS spends
most of its time on such a programme in setting up, and must be called again for each batch of cuts
that it lacks. A dense tableau that holds only the binding cuts is over ten times as fast.

The variables are numbered in this order, and each has a lower and an upper bound:

    the stage's columns z, of which the last q are the outgoing inventories i′;   θ;
    the rows' activities, matrix · z;   the cuts' activities, θ - slopes · i′.

The tableau gives each basic variable as a linear function of the nonbasic ones, which lie at the
bounds that their reduced costs favour. A pivot takes a basic variable that breaks a bound, and
makes it nonbasic at that bound. When none is left, the most violated cut gets a row, and so on.
±`FAR` stands in for a missing bound, so that the first basis is dual feasible.

The method has no safeguards against cycling or rounding, and proves no programme infeasible.
Instead, each solution is checked against the conditions of optimality on the original numbers.
One that fails is marked as unsolved, and `subproblems.py` gives it to HiGHS.
"""

from typing import NamedTuple

import numpy as np

from rlmc.sddp.scaling import FAR
from rlmc.support.arrays import Array, Indices, Mask
from rlmc.support.compiled import inline, kernel
from rlmc.support.tolerances import ARITHMETIC, ROUNDING

# A solution must meet the conditions of optimality this closely. It is HiGHS's own tolerance.
ACCEPTED = 1e-7
# The method gives up after this many pivots for each row and column. It seldom needs two.
MOST_PIVOTS_PER_VARIABLE = 20
# Marks a row of the tableau that is not in use, and a search that found nothing.
NONE = -1


class DenseSubproblems(NamedTuple):
    """M subproblems, scaled so that their columns, rows and rewards are all about 1 in size."""

    matrix: Array  # (rows, columns)
    objective: Array  # (M, columns)
    low: Array  # (M, columns + 1 + rows), the bounds of the columns, of θ and of the rows
    high: Array
    cut_sets: Array  # (sets, 1 + q, K): the intercepts, then the slopes on each inventory
    set_of: Indices  # (M,)


class DenseSolutions(NamedTuple):
    """The solutions of M subproblems. Those that are not solved hold no meaningful numbers."""

    is_solved: Mask  # (M,)
    values: Array  # (M, columns + 1 + rows), of the columns, θ and the rows
    duals: Array  # likewise
    binding_cuts: Indices  # (M, 1 + q)
    cut_duals: Array  # (M, 1 + q), which are 0 for places that no cut fills


class _Tableau(NamedTuple):
    """A basis. The stage's columns and θ number n, and the variables v."""

    entries: Array  # (rows + q + 2, n): room for the binding cuts, and one that is violated
    reduced_costs: Array  # (n,)
    basic: Indices  # the variable of each row of the entries, or NONE
    nonbasic: Indices  # (n,), the variable of each column of the entries
    place: Indices  # (v,): a basic variable's row, or ~column for a nonbasic one
    value: Array  # (v,)
    low: Array  # (v,)
    high: Array  # (v,)
    first_cut: int  # the number of the first cut's variable
    # Room to work in:
    heights: Array  # (K,)
    ratios: Array  # (n,)
    candidates: Indices  # (n,)


def empty_tableau(subproblems: DenseSubproblems) -> _Tableau:
    """Return the arrays in which one thread solves these subproblems."""
    (rows, columns), (_, cut_width, cuts) = subproblems.matrix.shape, subproblems.cut_sets.shape
    n, height = columns + 1, rows + cut_width + 1
    variables = n + rows + cuts
    return _Tableau(
        entries=np.zeros((height, n)),
        reduced_costs=np.zeros(n),
        basic=np.zeros(height, np.int64),
        nonbasic=np.zeros(n, np.int64),
        place=np.zeros(variables, np.int64),
        value=np.zeros(variables),
        low=np.full(variables, -np.inf),
        high=np.zeros(variables),
        first_cut=n + rows,
        heights=np.zeros(cuts),
        ratios=np.zeros(n),
        candidates=np.zeros(n, np.int64),
    )


@kernel
def solve_in_order(
    subproblems: DenseSubproblems,
    order: Indices,
    follows: Mask,
    tableau: _Tableau,
    found: DenseSolutions,
) -> None:
    """Solve the subproblems `order`, and write their solutions into `found`.

    One that `follows` has the objective and the cuts of the one before. That basis is then still
    dual feasible, so it starts from there, and starts afresh only if that fails.
    """
    is_warm = False
    for turn, index in enumerate(order):
        cuts = subproblems.cut_sets[subproblems.set_of[index]]
        is_warm &= follows[turn]
        while True:
            if not is_warm:
                _start(tableau, subproblems.matrix, subproblems.objective[index], cuts)
            _set_bounds(tableau, subproblems.low[index], subproblems.high[index])
            is_solved = _optimise(tableau, cuts) and _accept(tableau, subproblems, index, found)
            if is_solved or not is_warm:
                break
            is_warm = False
        found.is_solved[index] = is_warm = is_solved


@inline
def _start(tableau: _Tableau, matrix: Array, objective: Array, cuts: Array) -> None:
    """Make the rows basic and the columns nonbasic, and then let θ follow the first cut."""
    rows, theta = matrix.shape
    for column in range(theta + 1):
        tableau.nonbasic[column], tableau.place[column] = column, ~column
        tableau.reduced_costs[column] = objective[column] if column < theta else 1.0
        tableau.value[column] = 0.0
    for row in range(len(tableau.basic)):
        tableau.basic[row] = NONE
    for row in range(rows):
        tableau.basic[row], tableau.place[theta + 1 + row] = theta + 1 + row, row
        for column in range(theta):
            tableau.entries[row, column] = matrix[row, column]
        tableau.entries[row, theta] = 0.0
    row = _add_cut(tableau, cuts, 0)
    _pivot(tableau, row, theta)


@inline
def _set_bounds(tableau: _Tableau, low: Array, high: Array) -> None:
    """Take a subproblem's bounds, and put each nonbasic variable at the one that it favours."""
    theta = len(tableau.nonbasic) - 1
    for variable in range(tableau.first_cut):
        tableau.low[variable], tableau.high[variable] = low[variable], high[variable]
        if variable != theta and low[variable] < high[variable]:
            tableau.low[variable] = max(low[variable], -FAR)
            tableau.high[variable] = min(high[variable], FAR)
    for column, variable in enumerate(tableau.nonbasic):
        wanted = tableau.value[variable]
        if variable >= tableau.first_cut or tableau.reduced_costs[column] > ROUNDING:
            wanted = np.inf
        elif tableau.reduced_costs[column] < -ROUNDING:
            wanted = -np.inf
        tableau.value[variable] = min(max(wanted, tableau.low[variable]), tableau.high[variable])
    _compute_basic_values(tableau)


@inline
def _optimise(tableau: _Tableau, cuts: Array) -> bool:
    """Pivot until no bound and no cut is violated, and return whether that was achieved."""
    values_are_fresh = True
    for _ in range(MOST_PIVOTS_PER_VARIABLE * tableau.first_cut):
        row = _most_infeasible_row(tableau)
        if row == NONE:
            cut = _most_violated_cut(tableau, cuts)
            if cut != NONE:
                row = _add_cut(tableau, cuts, cut)
            elif values_are_fresh:
                return True
            else:  # the updates have gathered rounding errors
                _compute_basic_values(tableau)
                values_are_fresh = True
                continue
        column = NONE if row == NONE else _ratio_test(tableau, row)
        if column == NONE:
            return False
        _pivot(tableau, row, column)
        values_are_fresh = False
    return False


@inline
def _compute_basic_values(tableau: _Tableau) -> None:
    for row, variable in enumerate(tableau.basic):
        if variable != NONE:
            total = 0.0
            for column, other in enumerate(tableau.nonbasic):
                total += tableau.entries[row, column] * tableau.value[other]
            tableau.value[variable] = total


@inline
def _most_infeasible_row(tableau: _Tableau) -> int:
    """Return the row whose variable is furthest outside its bounds, or NONE."""
    worst, most = NONE, ROUNDING
    for row, variable in enumerate(tableau.basic):
        if variable != NONE:
            value = tableau.value[variable]
            excess = max(tableau.low[variable] - value, value - tableau.high[variable])
            if excess > most:
                worst, most = row, excess
    return worst


@inline
def _most_violated_cut(tableau: _Tableau, cuts: Array) -> int:
    """Return the lowest cut at the outgoing inventories if θ lies above it, or else NONE."""
    heights, theta, q = tableau.heights, len(tableau.nonbasic) - 1, len(cuts) - 1
    for cut in range(len(heights)):
        heights[cut] = cuts[0, cut]
    for k in range(q):
        inventory = tableau.value[theta - q + k]
        if inventory != 0.0:
            for cut in range(len(heights)):
                heights[cut] += inventory * cuts[1 + k, cut]
    worst, lowest = NONE, tableau.value[theta] - ACCEPTED - ARITHMETIC * abs(tableau.value[theta])
    for cut in range(len(heights)):
        if heights[cut] < lowest:
            worst, lowest = cut, heights[cut]
    return worst


@inline
def _add_cut(tableau: _Tableau, cuts: Array, cut: int) -> int:
    """Write a cut's activity into a row that is not in use. Return that row, or NONE."""
    entries, theta, q = tableau.entries, len(tableau.nonbasic) - 1, len(cuts) - 1
    row = len(tableau.basic) - 1
    while row != NONE and tableau.basic[row] != NONE:
        row -= 1
    if row == NONE:
        return NONE
    for column in range(theta + 1):
        entries[row, column] = 0.0
    activity = 0.0
    for k in range(q + 1):  # the outgoing inventories, then θ
        variable, coefficient = theta - q + k, -cuts[1 + k, cut] if k < q else 1.0
        activity += coefficient * tableau.value[variable]
        place = tableau.place[variable]
        if place < 0:
            entries[row, ~place] += coefficient
        else:
            _add_multiple(entries[row], coefficient, entries[place])
    variable = tableau.first_cut + cut
    tableau.basic[row], tableau.high[variable] = variable, cuts[0, cut]
    tableau.value[variable] = activity
    return row


@inline
def _ratio_test(tableau: _Tableau, row: int) -> int:
    """Move the row's variable to the bound that it breaks. Return the column to enter, or NONE.

    The nonbasic variables that can help do so in order of their cost. Each one that reaches its
    other bound stays nonbasic there, and the one that completes the move enters the basis. This is
    the bound-flipping ratio test. Adding ROUNDING to the costs breaks ties towards large pivots.
    """
    entries, value, leaving = tableau.entries[row], tableau.value, tableau.basic[row]
    bound = min(max(value[leaving], tableau.low[leaving]), tableau.high[leaving])
    sign = 1.0 if bound > value[leaving] else -1.0
    count = 0
    for column, variable in enumerate(tableau.nonbasic):
        effect = sign * entries[column]
        can_rise = (effect > ROUNDING) & (value[variable] < tableau.high[variable])
        can_fall = (effect < -ROUNDING) & (value[variable] > tableau.low[variable])
        tableau.candidates[count] = column
        count += can_rise | can_fall
    for k in range(count):
        column = tableau.candidates[k]
        tableau.ratios[k] = (abs(tableau.reduced_costs[column]) + ROUNDING) / abs(entries[column])

    while count:
        best = 0
        for k in range(1, count):
            if tableau.ratios[k] < tableau.ratios[best]:
                best = k
        column = tableau.candidates[best]
        variable = tableau.nonbasic[column]
        wanted = value[variable] + (bound - value[leaving]) / entries[column]
        possible = min(max(wanted, tableau.low[variable]), tableau.high[variable])
        if abs((wanted - possible) * entries[column]) <= ROUNDING:
            _move(tableau, column, wanted)
            value[leaving] = bound
            return column
        _move(tableau, column, possible)
        count -= 1
        tableau.candidates[best] = tableau.candidates[count]
        tableau.ratios[best] = tableau.ratios[count]
    return NONE


@inline
def _move(tableau: _Tableau, column: int, target: float) -> None:
    """Move a nonbasic variable to `target`, and the basic ones with it."""
    moved = tableau.nonbasic[column]
    change = target - tableau.value[moved]
    tableau.value[moved] = target
    for row, variable in enumerate(tableau.basic):
        if variable != NONE:
            tableau.value[variable] += change * tableau.entries[row, column]


@inline
def _pivot(tableau: _Tableau, row: int, column: int) -> None:
    """Exchange a basic and a nonbasic variable. A cut that stops binding gives up its row."""
    pivot_row = tableau.entries[row]
    reciprocal = 1.0 / pivot_row[column]
    pivot_row[column] = -1.0
    for k in range(len(pivot_row)):
        pivot_row[k] *= -reciprocal
    for other, variable in enumerate(tableau.basic):
        if variable != NONE and other != row:
            _substitute(tableau.entries[other], column, pivot_row)
    _substitute(tableau.reduced_costs, column, pivot_row)

    entering, leaving = tableau.nonbasic[column], tableau.basic[row]
    tableau.nonbasic[column], tableau.place[leaving] = leaving, ~column
    tableau.basic[row] = entering if entering < tableau.first_cut else NONE
    tableau.place[entering] = row


@inline
def _substitute(target: Array, column: int, pivot_row: Array) -> None:
    """Replace the variable of `column` in a linear function by its expression, the pivot row."""
    multiple, target[column] = target[column], 0.0
    if multiple != 0.0:
        _add_multiple(target, multiple, pivot_row)


@inline
def _add_multiple(target: Array, multiple: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] += multiple * source[k]


@inline
def _accept(
    tableau: _Tableau, subproblems: DenseSubproblems, index: int, found: DenseSolutions
) -> bool:
    """Write the solution into `found`, and return whether it is optimal.

    The tableau supplies only the columns' values and the duals of the rows and cuts. The rows'
    activities and the columns' duals are computed from the subproblem itself. The solution is
    optimal if every variable is within its bounds, and at a bound wherever its dual is not 0.
    """
    matrix, cuts = subproblems.matrix, subproblems.cut_sets[subproblems.set_of[index]]
    values, duals = found.values[index], found.duals[index]
    theta, q = matrix.shape[1], len(cuts) - 1
    for column in range(theta + 1):
        values[column] = tableau.value[column]
        duals[column] = subproblems.objective[index, column] if column < theta else 1.0
    for row in range(len(matrix)):
        variable, activity = theta + 1 + row, 0.0
        for column in range(theta):
            activity += matrix[row, column] * values[column]
        place = tableau.place[variable]
        values[variable] = activity
        duals[variable] = tableau.reduced_costs[~place] if place < 0 else 0.0
        _add_multiple(duals[:theta], -duals[variable], matrix[row])

    for k in range(q + 1):
        found.cut_duals[index, k] = 0.0
    binding = 0
    for column, variable in enumerate(tableau.nonbasic):
        cut, dual = variable - tableau.first_cut, tableau.reduced_costs[column]
        if cut < 0 or dual <= 0.0:
            continue
        slack = cuts[0, cut] - values[theta]
        for k in range(q):
            slack += cuts[1 + k, cut] * values[theta - q + k]
            duals[theta - q + k] += dual * cuts[1 + k, cut]
        duals[theta] -= dual
        if binding > q or not abs(slack) <= ACCEPTED + ARITHMETIC * abs(values[theta]):
            return False
        found.binding_cuts[index, binding], found.cut_duals[index, binding] = cut, dual
        binding += 1

    for variable, value in enumerate(values):
        below = value - subproblems.low[index, variable]
        above = subproblems.high[index, variable] - value
        if not (below >= -ACCEPTED and above >= -ACCEPTED):
            return False
        if variable != theta and abs(value) >= FAR and below + above > 0.0:
            return False
        room = above if duals[variable] > 0.0 else below
        if not (abs(duals[variable]) <= ACCEPTED or room <= ACCEPTED):
            return False
    return True
