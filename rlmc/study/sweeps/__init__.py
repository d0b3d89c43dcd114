"""The command `rlmc sweep`, which runs one notebook over a grid of parameters and seeds.

driver    the steps of a sweep, from its list of runs to its table and plot
file      finding and reading a sweep file
layout    the keys of a sweep file, and their rules
notebook  a snapshot of the notebook
paths     the paths of input files, here and in a run's scratch folder
runs      the list of runs, each named by a hash of its inputs
pools     handing the runs to local threads or to a Dask cluster
worker    one run in a fresh kernel
results   the saved result of each run, and the table gathered from them
plot      the plot of that table
"""
