# Five swing rights over 101 dates, from Hinz and Yee's vignette for the R package rcss.
# There the log price follows Z' = 0.1 Z + 0.5 e from 0. With daily dates that is the factor below,
# and the forward is the mean of exp(Z). A right is a unit in a store that cannot be refilled.
calendar: {first: 2025-01-01, steps: 101, step: 1D}
store: {capacity: 5, start: 5, end: free, inject: 0, withdraw: 1}
price:
  forward:
    2025-01-01: 1.0
    2025-01-02: 1.1331485
    2025-01-03: 1.1345658
    2025-01-04: 1.1345801
    2025-04-11: 1.1345801
  factors:
    - {reversion: 840.4436, volatility: 20.602583}
