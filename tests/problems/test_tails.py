"""Paths through rare events, and their likelihood ratios."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import rlmc

STEPS = 5
RARE = 1e-5


def chain():
    return rlmc.MarkovChain(0, [0, 1, 2], [[0.7 - RARE, 0.3, RARE], [0.5, 0.5, 0], [0.1, 0, 0.9]])


def changing_chain():
    """Its states grow in number, two of them are equal, and its draws are independent."""
    return rlmc.MarkovChain(
        0,
        lambda step: [0, 0, *range(1, step + 1)],
        lambda step: [0.5, 0.5 - (step + 1) * RARE, *[RARE] * (step + 1)],
    )


def two_factors():
    return rlmc.Autoregression(
        [1, 2e6], slope=[[0.9, 1e-7], [0, 0.5]], covariance=lambda step: [1 + step, 1e12]
    )


def late_start():
    """It is certain at first, and its second factor never varies."""
    return rlmc.Autoregression([1, 2], slope=0.8, covariance=lambda step: [step > 1, 0])


def jumps():
    return rlmc.Autoregression(
        0, slope=0.5, weights=[1 - RARE, RARE], shifts=[0, 30], covariance=[1, 0]
    )


def drawn(process, size=200_000):
    return process.tails(STEPS).draw(size, np.random.default_rng(0))


def assert_mean(samples, expected):
    stderr = samples.std() / np.sqrt(len(samples))
    assert abs(samples.mean() - expected) < 4 * stderr < 0.25 * expected


@pytest.mark.parametrize("make", [chain, changing_chain])
def test_weighted_paths_of_a_chain_have_their_true_probabilities(make):
    process = make()
    x, ratios = drawn(process)
    probabilities = {}
    for places in product(*(range(len(process.states_at(n))) for n in (1, 2))):
        path = [process.start, *(process.states_at(n)[j] for n, j in enumerate(places, 1))]
        chance = np.prod([process.chances_from(n, path[n][None])[0, places[n]] for n in (0, 1)])
        key = path[1].item(), path[2].item()
        probabilities[key] = probabilities.get(key, 0) + chance
    for (first, second), chance in probabilities.items():
        met = (x[1, :, 0] == first) & (x[2, :, 0] == second)
        if chance > RARE**1.5:  # at most one rare transition
            assert_mean(met / ratios, chance)
        assert chance > 0 or not met.any()


@pytest.mark.parametrize("make", [two_factors, late_start])
@pytest.mark.parametrize("step", [3, STEPS])
def test_weighted_paths_give_the_far_tail_of_a_normal_factor(make, step):
    process = make()
    (x, ratios), (means, covariances) = drawn(process), process.moments(STEPS)
    z = (x[step, :, 0] - means[step, 0]) / np.sqrt(covariances[step, 0, 0])
    assert_mean((z < -4.3) / ratios, norm.sf(4.3))


def test_weighted_paths_give_the_chance_of_a_rare_jump():
    x, ratios = drawn(jumps())
    assert_mean((x[3, :, 0] - 0.5 * x[2, :, 0] > 20) / ratios, RARE)


def test_weighted_paths_give_the_tail_of_a_jump_and_a_run_of_jumps():
    process = rlmc.Autoregression(
        0, slope=0, weights=[0.94, 0.06], shifts=[0, 50], covariance=[1, 9]
    )
    x, ratios = drawn(process)
    assert_mean((x[2, :, 0] > 50 + 3 * 3.7) / ratios, 0.06 * norm.sf(3.7))
    assert_mean((x[1:5, :, 0] > 25).all(axis=0) / ratios, 0.06**4)


def test_aiming_at_a_step_keeps_the_weights_true():
    tails = two_factors().tails(STEPS).aimed(np.eye(STEPS)[0])
    x, ratios = tails.draw(20_000, np.random.default_rng(0))
    assert_mean((x[1, :, 0] > 1.1 + 3.5) / ratios, norm.sf(3.5))


@pytest.mark.parametrize("make", [chain, changing_chain, two_factors, late_start, jumps])
def test_fewer_tail_paths_are_the_first_of_more(make):
    few, more = drawn(make(), 7), drawn(make(), 50)
    assert np.allclose(few.x, more.x[:, :7]) and np.allclose(few.ratios, more.ratios[:7])


@pytest.mark.parametrize("make", [chain, changing_chain, two_factors, late_start, jumps])
def test_the_ratios_of_ordinary_paths_turn_their_law_into_that_of_the_tails(make):
    process, size = make(), 200_000
    x = process.fresh_paths(STEPS, range(size), np.random.default_rng(1))
    ratios = process.tails(STEPS).ordinary_ratios(size, np.random.default_rng(1))
    tail_x, tail_ratios = drawn(process, size)

    def moderate(x, ratios):
        """A statistic that ties each ratio to its own path."""
        return (ratios < 3) * np.abs(x[1:, :, 0] - 0.3).clip(0, 4).sum(axis=0)

    assert_mean(moderate(x, ratios) * ratios - moderate(tail_x, tail_ratios) + 1, 1)


def test_a_process_without_rare_events_or_without_a_law_has_no_tails():
    assert rlmc.MarkovChain(0, [0, 1, 2]).tails(STEPS) is None
    assert rlmc.Autoregression(0, slope=0.5, covariance=0).tails(STEPS) is None
    assert rlmc.Simulated(0, lambda n, x, rng: x + rng.random(x.shape)).tails(STEPS) is None
