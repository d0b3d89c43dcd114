"""Reads users' files as they were downloaded or saved: prices, curves, dates and YAML.

`prices.read_prices` is the way in. The files, in reading order:

    prices        reads a price file, by the stages below
    price_file    the result, and how it prints
    request       the caller's options, and the notes made while reading

From text to values:

    words         cleans text, and tells from a column's name what the column holds
    numbers       numbers, with either decimal mark
    date_grammar  the forms in which dates and times are written
    dates         one typed date, which must be unambiguous
    stamps        a column of dates and times
    date_order    whether a column's dates put the day or the month first
    deliveries    a contract's delivery period, from its name

From a file to a table:

    files         archives, workbooks, encodings and separators
    layout        where a sheet's header and data begin
    table         one table with named columns
    roles         which columns tell the time
    selection     which column and which rows hold the prices

From a table to a time series:

    series        reads one column of prices, by the stages below
    clocks        each row's wall-clock time
    starts        the start of an interval, from its end or its number
    zones         the time zone that the file names, shows or implies
    instants      wall-clock times as instants, through clock changes
    spacing       the length of the intervals, and the gaps between them

From a table to a forward curve:

    contracts     a curve whose rows are contracts
    dated         a curve that gives dates alone
    periods       overlapping contracts as one curve

Other inputs:

    paths         a table of simulated price paths
    yaml_files    YAML files as people save them
    validation    checks YAML sections against a pydantic model
"""
