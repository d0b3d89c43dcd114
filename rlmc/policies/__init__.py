"""A fitted policy, the rule by which it decides, and its file.

policy         what `solve` returns: a rule, with a record of how it was fitted
base           the base classes of rules and of martingales
regression     the rules of grid discretisation and of control randomisation
regress_later  the rule of regress-later, and its martingale
own_rules      the rules that run a user's code
plans          the rule that follows a fixed plan
triggers       the prices at which a policy starts to buy and to sell

files          `save` and `load`
kinds          the rules that a file can hold
fingerprints   recognising the problem that a file was fitted to
migrations     files of earlier formats
"""
