"""The package's tolerances, from the finest to the coarsest. Each is a share of a typical size.

Their order matters. Each level must absorb the errors that the levels above it in this file may
leave, and it must stay well below the next, which could otherwise mistake it for a real difference.
"""

# What a few floating-point operations lose. Numbers this close are the same number.
ARITHMETIC = 1e-12
# The exact planner drops a knot that changes its value function by less than this. It must exceed
# ARITHMETIC, or rounding would add knots at every step.
PLANNER = 1e-11
# A store's limits count as consistent if they are missed by no more than this. It is below
# ROUNDING, so that a solver never refuses an inventory that this check has accepted.
CONSISTENT_LIMITS = 1e-10
# What accumulates over a whole calculation. Inventories may pass a limit by this share of the
# capacity, and a smaller probability, slope or variance counts as zero.
ROUNDING = 1e-9
# A grid shows a jump in the value by two levels this far to either side of it, and a level this
# close to a lattice point lies on it. It is well above ROUNDING, so the two levels stay distinct.
BESIDE_A_LEVEL = 1e-7
# The smallest difference that counts in the result of an iterative method or of a long chain of
# sums. It exceeds HiGHS's own tolerance of 1e-7, and the width of a cell that shows a jump.
NEGLIGIBLE = 1e-6
