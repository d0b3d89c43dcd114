"""Runs notebooks: `plan` lists the jobs, `execute` runs one, and `batch` publishes them all.

`tidy` makes the copy of an executed notebook that is kept. `deferred` guards earlier results when
plain papermill is the runner.
"""
