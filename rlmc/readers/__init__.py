"""Read a price file as it was downloaded or saved.

files      bytes to sheets of text          roles    the columns that tell the time
table      the header and the data rows     clocks   each row's time, by stamps and starts
selection  the price column and its rows    zones    wall-clock times to instants
numbers    text to prices                   spacing  the step and the gaps

contracts  a table of contracts             deliveries  a contract's days, from its name
dated      a curve of dates alone           periods     overlapping contracts as one curve
series     a table of times and prices      price_file  the result
paths      a table of simulated prices
"""
