"""A case's price factors, estimated from a spot history.

history     which prices are used      result  what a user gets
likelihood  the model and its fit      plots   how well it fits
"""
