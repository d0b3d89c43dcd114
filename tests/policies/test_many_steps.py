"""The compiled loop over blocks of steps gives what the plain loop gives."""

import numpy as np
import pytest

import rlmc
from rlmc.models import arbitrage, microgrid
from rlmc.policies import many_steps
from tests.examples import shop


def seasonal_jumps():
    """A growing price whose law changes with the step, and has jumps only at some."""
    process = rlmc.Autoregression(
        0.0,
        slope=0.9,
        weights=lambda step: [0.9, 0.1] if step % 3 else [1, 0],
        shifts=[0, 0.5],
        covariance=[0.02, 0.05],
    )
    return shop(
        process=process,
        reward=lambda step, x, i, u: -10 * u[..., 0] * np.exp(x[..., 0]),
        terminal=None,
        broadcasts=True,
        additive=True,
    )


@pytest.mark.parametrize(
    "make", [lambda: arbitrage(steps=30, rate=3), lambda: microgrid(steps=30), seasonal_jumps]
)
def test_blocks_of_steps_change_no_result(make, monkeypatch):
    policy = rlmc.solve(make(), accuracy=0.3)
    assert many_steps.blocks(policy.rule, policy.rule.martingale(), 200)
    in_blocks = rlmc.evaluate(policy, 200)
    monkeypatch.setattr(many_steps, "blocks", lambda *given: None)
    step_by_step = rlmc.evaluate(policy, 200)
    assert in_blocks.profits == pytest.approx(step_by_step.profits, rel=1e-9)
    assert in_blocks.samples == pytest.approx(step_by_step.samples, rel=1e-9)
    assert in_blocks.outside == step_by_step.outside


def test_a_dead_end_in_a_block_is_named():
    is_open = [True]

    def reward(step, x, i, u):
        return np.where(is_open[0] | (step != 5), -u[..., 0] * x[..., 0], -np.inf)

    policy = rlmc.solve(shop(reward=reward, terminal=None, broadcasts=True, additive=True))
    is_open[0] = False
    with pytest.raises(ValueError, match="No admissible control at step 5"):
        rlmc.evaluate(policy, 100)
