"""Runs a battery through a series of real prices, with no look ahead. See docs/battery.md.

intervals    the series on a regular grid       backtest    refit, solve and trade, day by day
price_model  fitted to past prices              yardsticks  perfect foresight, a fixed schedule
asset        the battery, as a store            result      what it earned; plots draws it
day_policy   one day's problem and its policy   sample      invented prices
"""
