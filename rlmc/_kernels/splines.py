"""Linear splines, and their expectations under a Gaussian mixture.

With z ~ N(μ, s²), a = (μ - k) / s and y jointly normal with z,

    E[(z - k)⁺] = s G(a),    E[(z - k)⁺ y] = s G(a) E[y] + cov(z, y) Φ(a),    G(a) = a Φ(a) + φ(a).
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from rlmc._kernels import kernel
from rlmc.support.checks import Array

REACH, PER_UNIT = 8, 128


def _cubic_pieces() -> Array:
    """Hermite cubics for G and Φ on [-REACH, 0], good to 1e-11 and far cheaper than erfc."""
    a = np.arange(-REACH * PER_UNIT, 2) / PER_UNIT
    cumulative, density = ndtr(a), np.exp(-0.5 * a * a) / np.sqrt(2 * np.pi)
    pieces = []
    for f, slope in ((a * cumulative + density, cumulative), (cumulative, density)):
        rise, left, right = np.diff(f), slope[:-1] / PER_UNIT, slope[1:] / PER_UNIT
        pieces += [f[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    return np.column_stack(pieces)


PIECES = _cubic_pieces()


@kernel
def splines(
    z: Array,
    terms: Any,
    knots: Array,
    weights: Array,
    shifts: Array,
    covariances: Array,
    pieces: Array,
) -> Array:
    """E[function(z + shock)] for z (D, M): (K, M). Zero covariances give the plain values.

    Function k is a base, times z[terms[k, 2]] unless that index is -1. The base is 1 if
    terms[k, 0] is -1. Else, with y = z[terms[k, 0]] and sign = terms[k, 1], it is y for sign 0
    and (sign · (y - knots[k]))⁺ otherwise.
    """
    size = z.shape[1]
    out, base, steep = np.zeros((len(terms), size)), np.empty(size), np.empty(size)
    for c in range(len(weights)):
        chance = weights[c]
        for k in range(len(terms)):
            d, sign, partner = terms[k, 0], terms[k, 1], terms[k, 2]
            fresh = (
                k == 0
                or d != terms[k - 1, 0]
                or sign != terms[k - 1, 1]
                or knots[k] != knots[k - 1]
            )
            if fresh and (d < 0 or sign == 0):
                for m in range(size):
                    base[m], steep[m] = (1.0, 0.0) if d < 0 else (z[d, m] + shifts[c, d], 1.0)
            elif fresh:
                spread, offset = np.sqrt(max(covariances[c, d, d], 0.0)), shifts[c, d] - knots[k]
                for m in range(size):
                    over = sign * (z[d, m] + offset)
                    base[m], steep[m] = max(over, 0.0), sign * (over > 0.0)
                shrink = PER_UNIT / spread
                for m in range(size if spread > 0.0 else 0):
                    over = sign * (z[d, m] + offset)
                    place = REACH * PER_UNIT - abs(over) * shrink
                    if place > 0.0:
                        j = np.uint32(place)
                        t = place - j
                        g = pieces[j, 0] + t * (
                            pieces[j, 1] + t * (pieces[j, 2] + t * pieces[j, 3])
                        )
                        tail = pieces[j, 4] + t * (
                            pieces[j, 5] + t * (pieces[j, 6] + t * pieces[j, 7])
                        )
                        base[m] += spread * g
                        steep[m] += -sign * tail if over > 0.0 else sign * tail
            if partner < 0:
                for m in range(size):
                    out[k, m] += chance * base[m]
            else:
                shift, together = shifts[c, partner], covariances[c, d, partner]
                for m in range(size):
                    out[k, m] += chance * (base[m] * (z[partner, m] + shift) + together * steep[m])
    return out
