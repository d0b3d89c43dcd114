"""Small tools that know nothing of inventory control.

checks        checking a caller's arguments
tolerances    the ladder of tolerances
arrays        types and helpers for arrays
streams       seeded random numbers
warnings      the package's warning
defaults      telling a default from a value that the caller gave
compiled      compiling loops with numba
numba_extras  what that needs beyond numba's public interface
threads       sharing work among the cores
progress      progress bars
deadline      the time that is left
printed       how results print
pages         HTML pages
atomic        writing files so that a failure loses nothing
lazy          importing public names on first use
"""
