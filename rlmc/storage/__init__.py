"""Value gas stores, swing contracts, fleets of batteries and valleys of reservoirs.

`cases` reads and checks a case file, `model` turns the case into a problem, and `valuation` solves
that problem and reports on it.
"""
