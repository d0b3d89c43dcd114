# What a battery earns, by its power and its capacity.
version: 1
notebook: 11_your_prices
parameters:
  # For your own prices, put `prices_file: prices.csv` in place of these two, and remove `seeds`.
  sample_days: 42
  test_from: 2025-01-15
  plots: false
grid:
  capacity: [1, 2, 4]
  power: [0.5, 1, 2]
seeds: 3 # Each is another history of synthetic prices.
table: battery_summary
plot:
  y: profit
  x: capacity
  lines: power
  labels:
    profit: Profit in four weeks (synthetic prices)
    capacity: Capacity (MWh)
    power: Power (MW)
