"""A fitted policy and its file.

rules  how a policy decides     policy  a rule with the facts of its fit     files  save and load
cut_rule, cut_files             the same for a policy of cuts
"""
