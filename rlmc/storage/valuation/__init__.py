"""Valuing the store in a case file.

case_files  the file and those beside it     value    the policy and its bound
curves      its forward curve                result   what a user gets
ledger      volumes, cash and deltas         rolling  the rolling intrinsic value
plots       the pictures                     page     report.html
triggers    its trigger prices               portfolio_result  what a user gets for several stores
"""
