"""Linear problems, solved by stochastic dual dynamic programming (SDDP)."""
