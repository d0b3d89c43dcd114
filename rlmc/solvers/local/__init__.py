"""The default solver, `LocalRegressLater`.

solver       the backward recursion
design       its splines and training points
marginals    where the knots go along one direction
coordinates  the directions: an active subspace of the factors
growth       how fast the value grows with the factors, where prices are exponentials of them
"""
