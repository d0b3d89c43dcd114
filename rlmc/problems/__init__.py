"""What is solved.

problem    the problem                      processes       the base class, and simulated factors
controls   finite and continuous controls   autoregression  factors with a known law
menus      controls with their effects      calls           calling a user's function safely
promises   testing what a problem promises  limits          where the inventories may be
linear     a linear problem                 chains          factors with a few states
parts      what it is written with          stages          one of its steps, in matrices
givens     its numbers                      segments        its curves
"""
