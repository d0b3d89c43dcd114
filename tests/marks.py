"""Marks that several test files share."""

import pytest

# Jupyter and Dask leave event loops open, with their sockets. The garbage collector reports those
# during whichever later test it happens to run in, so they cannot count against that test.
NO_WARNINGS = pytest.mark.filterwarnings(
    "error", "ignore:unclosed (event loop|<socket):ResourceWarning"
)
