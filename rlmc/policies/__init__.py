"""A fitted policy and its file.

rules  how a policy decides     policy  a rule with the facts of its fit     files  save and load
"""
