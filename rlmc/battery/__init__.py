"""Runs a battery through a series of real prices, with no look ahead. See docs/battery.md.

What is given                             What is done
  setup       all of it, checked            backtest       the whole
  intervals   the prices on a grid          trading        day by day, in either market
  alignment   other series on that grid     horizon        the days that one solve looks at
  asset       the battery, as a store       outlook        what a solve gives
  site        generation and demand         price_model    from past prices, with day_policy
  inputs      from files                    spread_model   from day-ahead ones, with spread_policy
  sample      invented prices               operation      one battery, keeping to every limit
What comes out                              allowance      the price of a cycle
  result      with wording and plots        yardsticks     perfect foresight, a fixed schedule
  economics   over a life                   programme      best plans for a site or an allowance
"""
