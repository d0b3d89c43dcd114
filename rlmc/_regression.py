"""Least squares. Dependent functions are expected: at step 0 all paths share one price."""

from typing import Any

import numpy as np

from rlmc._kernels.features import cholesky_solve, normal_equations
from rlmc.support.checks import Array


def least_squares(design: Array, targets: Array) -> Array:
    """Coefficients (J, K) that fit targets (J, M) by the rows of design (K, M)."""
    gram, moments = design @ design.T, targets @ design.T
    norms = np.sqrt(gram.diagonal())
    norms[norms == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    if values[0] > 1e-9 * values[-1]:
        vectors /= norms[:, None]
        return (moments @ vectors / values) @ vectors.T
    # The Gram matrix squares the condition number, so the rank is read from the design itself.
    return np.linalg.lstsq(design.T / norms, targets.T, rcond=1e-10)[0].T / norms


def fit_products(left: Array, right: Array, terms: Any, target: Array) -> Array:
    """The table (J, K) that fits target (M,) by the products left[k] · right[j] in terms (T, 2)."""
    solution = np.empty(0)
    if len(terms) <= 24:  # beyond that BLAS is faster
        solution = cholesky_solve(normal_equations(left, right, terms, target))
    if not len(solution):
        solution = least_squares(left[terms[:, 0]] * right[terms[:, 1]], target[None])[0]
    table = np.zeros((len(right), len(left)))
    table[terms[:, 1], terms[:, 0]] = solution
    return table
