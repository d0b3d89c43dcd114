"""Runs notebooks: `plan` lists the jobs, `execute` runs one, and `batch` publishes them all."""
