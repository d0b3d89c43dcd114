"""A chain finds and draws its states as a comparison with every state would."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rlmc import MarkovChain
from rlmc.support.arrays import distinct_rows


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 3), st.booleans())
def test_a_draw_inverts_the_cumulative_probabilities(seed, count, p, independent):
    rng = np.random.default_rng(seed)
    states = rng.normal(size=(count, p)) * 10.0 ** rng.integers(-12, 12, p)
    chances = rng.random((count, count)) * (rng.random((count, count)) < 0.5) + np.eye(count)
    chances /= chances.sum(axis=1, keepdims=True)
    chain = MarkovChain(states[0], states, chances[0] if independent else chances)
    now = rng.integers(count, size=20)
    uniforms = np.random.default_rng(1).random(20)
    rows = chances[0 * now if independent else now].cumsum(axis=1)
    expected = [np.searchsorted(row, u, "right") for row, u in zip(rows, uniforms, strict=True)]
    assert (chain.advance(1, states[now], np.random.default_rng(1)) == states[expected]).all()


def test_equal_states_are_the_first_of_them_and_rounding_is_forgiven():
    states = np.array([[3, 1], [0, 2], [3, 1], [0, 1], [0, 2]], float)
    chain = MarkovChain(states[0], states)
    assert chain.place(1, states).tolist() == [0, 1, 0, 3, 1]
    assert chain.place(1, states + 1e-13).tolist() == [0, 1, 0, 3, 1]


def test_a_large_matrix_keeps_its_repeated_rows_together():
    rows = np.random.default_rng(0).random((1_100, 1_100))
    assert len(distinct_rows(rows).first) == 1_100
    rows[7], rows[3, 0], rows[7, 0] = rows[3], 0.0, -0.0
    assert distinct_rows(rows).which[[3, 7, 8]].tolist() == [3, 3, 7]
    assert distinct_rows(np.broadcast_to(rows[0], rows.shape)).first.tolist() == [0]
