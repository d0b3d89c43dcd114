"""Estimating a case's price factors from a spot history.

history     `calibrate`: selects and checks the prices
likelihood  the two-factor model, its Kalman filter and its likelihood
result      the estimates, with diagnostics of the fit
plots       the diagnostic figure
"""
