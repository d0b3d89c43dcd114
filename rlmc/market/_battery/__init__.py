"""Runs a battery through a series of real prices, with no look ahead. See docs/battery.md.

intervals  the series on a regular grid       yardsticks  perfect foresight and a fixed schedule
model      the price model, from past prices  backtest    refit, solve and trade, day by day
battery    the asset, and a day's problem     result      what it earned; plots draws it
"""
