"""Ready-made problems."""

from ._arbitrage import arbitrage
from ._hydro import hydro
from ._microgrid import microgrid, microgrid_basis
from ._storage import storage

__all__ = ["arbitrage", "hydro", "microgrid", "microgrid_basis", "storage"]
