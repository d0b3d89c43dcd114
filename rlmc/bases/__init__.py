"""What the value is made of: products of a function of the factors and one of the inventory.

basis          what a user asks for, and binding it      family      one group of functions
polynomials    monomials                                 splines     the default solver's
boxes          affine pieces                             grids       hats on inventory levels
own_functions  a user's functions                        regression  least squares
nodes          the factors' values under cuts
"""
