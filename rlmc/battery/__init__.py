"""Backtests a battery on a series of real prices, with no look-ahead. See docs/battery.md.

Start at `backtest`, which prepares the inputs, calls `trading`, and returns a `result`.

An *interval* is one step of the prices. A *period* is a day, or a week if the step is over six
hours, and a *slot* is an interval's place in its period. The backtest's intervals are those from
`test_from` on. Earlier ones only train the model.

The inputs
    setup           all the inputs, checked and put on one grid
    intervals       the prices on a regular grid, divided into periods (days or weeks)
    alignment       other series on that grid
    asset           the battery, described as a store
    site            generation and demand behind the same connection
    inputs          reading the series from files
    sample          synthetic prices

The policy
    trading         the main loop: refit, solve and trade, day by day
    horizon         the optimisation problem of one solve, and the best trade in one interval
    rolling_policy  the interface of the rolling-horizon policy that a solve gives
    price_model     a model of the price from past prices alone; `day_policy` solves it
    spread_model    a model of the price given day-ahead prices; `spread_policy` solves it
    allowance       the shadow price of a limit on cycles
    operation       the battery's state, with every limit enforced

The results
    benchmarks      perfect foresight and a fixed schedule
    programme       the linear programme for a site or a limit on cycles, at known prices
    result          the tables and the summary, with `wording` and `plots`
    economics       annual profit, lifetime value and payback
"""
