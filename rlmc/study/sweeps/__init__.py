"""`rlmc sweep`: one notebook over a grid of parameters and seeds.

`file` and `notebook` read the request, and `runs` lists its runs. `pools` hands each to `worker`,
here or on a cluster. `results` keeps and gathers their tables, `plot` draws them, and `driver`
joins the steps.
"""
