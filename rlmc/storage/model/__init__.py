"""Turn a checked case into a problem that the solvers take. See docs/case-files.md.

contract      a case with one store or swing contract, as a `Problem`
portfolio     a case with several stores, as a `LinearProblem`
prices        the spot price, from factors or from the user's own paths
asset         one store, step by step; the battery backtest uses it too
rates         a store's rates, ratchets and trading costs
schedule      applies a store's periods and gates to the calendar's steps
band          the inventories from which a store can still meet its limits
cycles        a limit on a store's number of cycles
landmarks     the inventory levels that the solver's grid should hold
planner       the best plan at known prices
value_curves  one step of the planner's recursion
"""
