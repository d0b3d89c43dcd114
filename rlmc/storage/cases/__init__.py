"""Read and check case files. docs/case-files.md describes their format.

case_files   reads the YAML file, and the price and inflow files that it names
curves       turns a file of prices, or a list of contracts, into a forward curve
case         the sections of a case, and the rules that each must keep
terms        the sections that describe the asset: a store, or a swing contract
fields       the kinds of value that a key can take
case_errors  checks a case, and reports its first mistake
calendar     the steps' dates, curves averaged over the steps, and discount factors
"""
