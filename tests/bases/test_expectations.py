"""Every closed-form expectation against numerical integration of the plain function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.stats import multivariate_normal, norm

import rlmc
from rlmc.bases.boxes import Boxes
from rlmc.bases.own_functions import OwnFamily
from rlmc.bases.polynomials import Monomials, exponents
from rlmc.bases.splines import Splines

JUMPY = rlmc.Autoregression(
    1.0, slope=0.8, intercept=0.3, weights=[0.9, 0.1], shifts=[0, 1.5], covariance=[0.25, 2.0]
)
PAIR = {"slope": [[0.7, 0.2], [-0.1, 0.9]], "intercept": [0.2, -0.4], "weights": [0.7, 0.3]}
TILTED = [[[0.5, 0.3], [0.3, 0.4]], [[1.0, -0.4], [-0.4, 0.6]]]
CORRELATED = rlmc.Autoregression([1, -1], **PAIR, shifts=[[0, 0], [0.5, -1]], covariance=TILTED)
INDEPENDENT = rlmc.Autoregression([1, -1], **PAIR, covariance=[[0.5, 0.4], [1.0, 0.6]])


def on_line(family, law, x, breaks=None):
    means, spreads = law.slope[0, 0] * x + law.shifts[:, 0], np.sqrt(law.covariances[:, 0, 0])

    def integrand(y):
        return family.values(1, np.array([[y]]))[:, 0] * (law.weights @ norm.pdf(y, means, spreads))

    return quad_vec(integrand, -20, 20, points=breaks, epsabs=1e-11)[0]


def on_plane(family, law, x, cells=800):
    """The midpoint rule on [-8, 8]², whose cell edges include every multiple of 0.02."""
    axis = (np.arange(cells) + 0.5) * 16 / cells - 8
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    density = sum(
        w * multivariate_normal(law.slope @ x + shift, covariance).pdf(points)
        for w, shift, covariance in zip(law.weights, law.shifts, law.covariances, strict=True)
    )
    return family.values(1, points) @ density * (16 / cells) ** 2


def ramps(directions, terms, knots, growth=0.0):
    centres = np.array([[0.1, 0.2], [0.3, -0.2]])[:, : len(directions[0])]
    by_step = np.array([np.flip(directions), directions]), 0 * centres + growth
    return Splines(centres, *by_step, np.array(terms), np.array(knots, float))


LINE = {
    "growing splines": (
        ramps([[0.5]], [[-1, 0, -1]] * 2 + [[0, -1, -1], [0, 1, 0]], [0, 0, -1, 1], growth=0.7),
        [-1.7, 2.3],
    ),
    "monomials": (Monomials(np.arange(6)[:, None], np.array([0.7]), np.array([1.3])), None),
    "boxes": (
        Boxes(np.array([[[9.0, 9.5]], [[0.2, 1.4]]]), np.ones(1), np.full(1, 2.0)),
        [0.2, 1.4],
    ),
    "splines": (
        ramps(
            [[0.5]], [[-1, 0, -1], [0, 0, -1], [0, -1, -1], [0, 1, -1], [0, 1, 0]], [0, 0, -1, 1, 1]
        ),
        [-1.7, 2.3],
    ),
    "quadrature": (
        OwnFamily("factors", lambda step, x: [np.exp(x[:, 0] / 2), np.cos(x[:, 0])]),
        None,
    ),
}
PLANE = {
    "growing splines": (
        ramps(
            [[0.8, 0.6], [-0.3, 1.1]],
            [[-1, 0, -1], [0, 1, 1], [1, -1, 0]],
            [0, 0.4, -1],
            [0.4, -0.2],
        ),
        CORRELATED,
    ),
    "monomials": (
        Monomials(np.array(exponents(2, 4)), np.array([0.5, -1]), np.array([2, 1.5])),
        CORRELATED,
    ),
    "boxes": (Boxes(np.array([[[0.2, 1.0], [-2.0, -1.0]]]), np.zeros(2), np.ones(2)), INDEPENDENT),
    "splines": (
        ramps(
            [[0.8, 0.6], [-0.3, 1.1]],
            [[0, 0, 1], [1, 0, 1], [0, 1, -1], [0, 1, 1], [0, -1, 1], [1, -1, -1]],
            [0, 0, 0.4, 0.4, -0.5, -1.0],
        ),
        CORRELATED,
    ),
    "quadrature": (
        OwnFamily("factors", lambda step, x: [np.exp(x[:, 0] / 2) * x[:, 1]]),
        CORRELATED,
    ),
}


@pytest.mark.parametrize("x", [-2.0, 1.1])
@pytest.mark.parametrize("name", LINE)
def test_one_factor_with_jumps(name, x):
    (family, breaks), law = LINE[name], JUMPY.law(0)
    ours = family.expected(0, np.array([[x]]), law)[:, 0]
    np.testing.assert_allclose(ours, on_line(family, law, x, breaks), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("name", PLANE)
def test_two_factors(name):
    family, process = PLANE[name]
    law, x = process.law(0), np.array([0.9, -0.8])
    np.testing.assert_allclose(
        family.expected(0, x[None], law)[:, 0], on_plane(family, law, x), atol=4e-5
    )


@given(st.floats(-12, 12), st.floats(1e-3, 5))
def test_a_ramp_is_bacheliers_call_price(distance, spread):
    law = rlmc.Autoregression(0, slope=1, covariance=spread**2).law(0)
    ours = ramps([[1.0]], [[0, 1, -1]], [0]).expected(0, np.array([[0.3 + distance * spread]]), law)
    call = spread * (distance * norm.cdf(distance) + norm.pdf(distance))
    assert ours.item() == pytest.approx(call, abs=1e-10 * spread)


@pytest.mark.parametrize("name", LINE)
def test_without_noise_the_expectation_is_the_next_value(name):
    law = rlmc.Autoregression(0, slope=0.5, intercept=0.1, covariance=0).law(0)
    x, family = np.array([[-4.0], [0.4], [5.0]]), LINE[name][0]
    np.testing.assert_allclose(
        family.expected(0, x, law), family.values(1, 0.5 * x + 0.1), atol=1e-12
    )


@pytest.mark.parametrize("state", [(0.0, 0.0, 4.1), (-22.0, 1.0, 5.0), (38.0, -1.8, 3.5)])
def test_microgrid_basis(state):
    problem = rlmc.models.microgrid(wind_cap=1.7)
    basis, x = rlmc.models.microgrid_basis(problem), np.array(state)
    means = np.array([0.92, 0.7633, 0.7945]) * x + [0, 0, 0.2055 * 4.1995]
    # Each function reads one factor, so one normal variable can drive all three.
    z = np.linspace(-9, 9, 200_001)
    total = 0
    for chance, jump in ((0.983, 0.0), (0.017, 0.4229)):
        points = means + z[:, None] * [2.14, 0.402, np.hypot(0.11856, jump)]
        total += chance * np.trapezoid(np.array(basis.factors(31, points)[1:]) * norm.pdf(z), z)
    np.testing.assert_allclose(np.ravel(basis.expected(30, x[None])[1:]), total, rtol=1e-6)


def test_simulated_paths_have_the_moments_that_solvers_assume():
    x = CORRELATED.simulate(4, 200_000, np.random.default_rng(0))
    means, covariances = CORRELATED.moments(4)
    np.testing.assert_allclose(x[-1].mean(axis=0), means[-1], atol=0.015)
    np.testing.assert_allclose(np.cov(x[-1].T), covariances[-1], atol=0.03)
