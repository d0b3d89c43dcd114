"""What is solved.

problem    the problem                      processes       the base class, and simulated factors
controls   finite and continuous controls   autoregression  factors with a known law
menus      controls with their effects      calls           calling a user's function safely
promises   testing what a problem promises  limits          where the inventories may be
"""
