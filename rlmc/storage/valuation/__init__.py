"""Valuing the store, or the several stores, in a case.

value             `value_store`: fits a policy, values it and bounds it
asset_value       what every result has: the intrinsic value, the deltas, the summary and the report
result            the result for one store
portfolio_result  the result for several stores
months            how steps are allocated to delivery months
deltas            the value's sensitivity to each month's forward price
ledger            one store's volumes and cash by month
rolling           the rolling intrinsic value
triggers          the spot prices at which a policy starts to buy and to sell
plots             the figures
page              the sections of report.html
"""
