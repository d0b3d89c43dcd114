"""A family: K functions of one group of variables, and their expectations one step ahead."""

from itertools import product

import numpy as np

from rlmc.problems.autoregression import Law
from rlmc.support.arrays import Array, Indices

# Gauss-Hermite nodes per factor, by the number of factors: a few hundred in all, or 3 each.
NODES = {1: 32, 2: 12, 3: 7, 4: 4}
FEWEST_NODES = 3
AT_ONCE = 4096  # points whose values stay in the processor's cache


class Family:
    """Subclasses give `values`. The other methods follow from it, but can often be faster."""

    def values(self, step: int, points: Array) -> Array:
        """The functions at points (M, d): (K, M)."""
        raise NotImplementedError

    def expected(self, step: int, factors: Array, law: Law) -> Array:
        """E[values(step + 1, X') | X = factors]: (K, M)."""
        return gauss_hermite(self, step, factors, law)

    def has_closed_form(self, law: Law) -> bool:
        """Whether `expected` is exact."""
        return False

    def combine(self, coefficients: Array, step: int, points: Array) -> Array:
        """The J combinations in the columns of coefficients (K, J), at every point: (M, J)."""
        return self.values(step, points).T @ coefficients

    def combine_each(self, coefficients: Array, column: Indices, step: int, points: Array) -> Array:
        """At each point, only the combination in its own `column` (M,) of coefficients: (M,)."""
        parts = [slice(first, first + AT_ONCE) for first in range(0, len(points), AT_ONCE)]
        pairs = ((self.values(step, points[p]), coefficients.take(column[p], 1)) for p in parts)
        return np.concatenate([np.einsum("km,km->m", *pair) for pair in pairs])

    def mix_products(self, table: Array, others: Array, step: int, points: Array) -> Array:
        """At each point m, Σ table[k, j] · function k · others[j, m]: (M,)."""
        return np.einsum("jm,jm->m", table.T @ self.values(step, points), others)


def gauss_hermite(
    family: Family, step: int, factors: Array, law: Law, nodes: int | None = None
) -> Array:
    p = factors.shape[1]
    z, weights = np.polynomial.hermite_e.hermegauss(nodes or NODES.get(p, FEWEST_NODES))
    normals = np.array(list(product(z, repeat=p)))
    weights = np.prod(list(product(weights / weights.sum(), repeat=p)), axis=1)
    carried, total = law.carry(factors), np.zeros(())
    for chance, shift, root in zip(law.weights, law.shifts, law.roots, strict=True):
        for weight, shock in zip(weights, shift + normals @ root.T, strict=True):
            total = total + chance * weight * family.values(step + 1, carried + shock)
    return total
