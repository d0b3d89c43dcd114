"""Runs notebooks: `plan` lists the jobs, `execute` runs one, and `batch` publishes them all.

`tidy` makes the copy of an executed notebook that is kept.
"""
