"""Markov chains, and ordinary problems on them."""

import numpy as np
import pytest

import rlmc

PRICES, CHANCES = [10.0, 20.0, 35.0], np.array([[0.6, 0.4, 0], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]])


def store(chances=CHANCES):
    return rlmc.Problem(
        steps=6,
        process=rlmc.MarkovChain(20, PRICES, chances),
        controls=rlmc.Finite([0, 1, -1]),
        transition=lambda n, i, u: i + u,
        reward=lambda n, x, i, u: -u[:, 0] * x[:, 0],
        capacity=2,
        start_inventory=0,
    )


def values_by_hand():
    values = np.zeros((3, 3))  # by level and price
    for _ in range(6):
        later = values @ CHANCES.T
        options = [
            [later[j] - (j - i) * np.array(PRICES) for j in range(3) if abs(j - i) < 2]
            for i in range(3)
        ]
        values = np.array([np.max(own, axis=0) for own in options])
    return values


def test_it_moves_with_its_chances():
    x = store().process.simulate(2, 40_000, np.random.default_rng(0))[..., 0]
    found = [[np.mean(x[2, x[1] == a] == b) for b in PRICES] for a in PRICES]
    assert found == pytest.approx(CHANCES, abs=0.02) and found[0][2] == 0


def test_an_ordinary_problem_is_solved_exactly(tmp_path):
    result, values = rlmc.solve_to(store()), values_by_hand()
    assert [result.value, result.upper_bound] == pytest.approx([values[0, 1]] * 2)
    rlmc.save(result.policy, file := tmp_path / "policy.npz")
    assert rlmc.load(file, store()).estimate(0, [20], [1]) == pytest.approx(values[1, 1])
    with pytest.raises(ValueError, match="processes differ"):
        rlmc.load(file, store(CHANCES[::-1]))


def test_any_policy_on_it_can_be_bounded():
    myopic = rlmc.solve(store(), rlmc.Myopic())
    assert rlmc.upper_bound(myopic, 50).value == pytest.approx(values_by_hand()[0, 1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((20, PRICES, CHANCES.T), "row 0 must hold probabilities"),
        ((21, PRICES, CHANCES), "none of the chain's states. The nearest is .20"),
        ((20, PRICES, [0.5, 0.5]), "a column for each of the 3"),
        ((20, [20, 20, 35], CHANCES), "Add a factor that tells them apart"),
        (([20, 1], PRICES), "a column for each of the 2 factor"),
    ],
)
def test_a_mistake_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        rlmc.MarkovChain(*arguments)
