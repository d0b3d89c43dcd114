"""The command `rlmc run`, which executes notebooks and publishes their results.

parameters  a notebook's default parameters, and the values in a parameter file
plan        the list of jobs, checked before any kernel starts
execute     one notebook in one kernel
batch       all the jobs, each published only if it succeeds
tidy        the copy of an executed notebook that is kept
manifest    the parameters, versions and hardware behind each result
deferred    protection of earlier results when plain papermill runs a notebook
progress    the line that shows which cell is running
signals     the signals that stop a command
"""
