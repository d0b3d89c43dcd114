"""The order in which `make test` hands files to its two workers. It changes no test.

A first run must compile the kernels. So one worker starts on the files that compile most of them,
while the other runs files that need none, and then finds them in the cache. Long files and the
notebooks follow, which leaves short files to keep both workers busy until the end.
"""

FIRST = [
    "tests/bellman/test_decisions.py",  # compiles
    "tests/study/test_sweep.py",
    "tests/bases/test_expectations.py",  # compiles
    "tests/study/test_runner.py",
    "tests/solvers/test_backward_paths.py",  # compiles
    "tests/readers/",
    "tests/battery/test_battery_markets.py",
    "tests/battery/test_backtest.py",
    "tests/valuation/test_hard_problems.py",
    "notebooks/",
    "tests/study/test_explorer.py",
    "tests/solvers/",
    "tests/sddp/",
    "tests/storage/",
    "tests/cli/",
    "tests/valuation/",
    "tests/models/",
]


def place(item):
    for number, start in enumerate(FIRST):
        if item.nodeid.startswith(start):
            return number
    return len(FIRST)


def pytest_collection_modifyitems(items):
    items.sort(key=place)  # stable, so a notebook's cells stay in order
