# The slow store with a second factor, the spread of winter over summer, from the METTIS
# repository (nalsur-veallam/METTIS).
calendar: {first: 2025-04-01, steps: 365, step: 1D}
store: {capacity: 100, start: 0, end: empty, inject: 1, withdraw: 1}
price:
  forward: slow_storage_curve.csv
  factors:
    - {reversion: 46.659, volatility: 1.06455}
    - {reversion: 0, volatility: 0.2, loading: {amplitude: 0.5, peak: 2026-02-01}}
