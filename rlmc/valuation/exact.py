"""The exact value of a policy on a Markov chain, if it reaches few states.

The joint distribution of the chain's state and the inventory is carried forward step by step. Paths
that lead to the same pair are merged, so there are often far fewer pairs than paths. Inventories
that differ by rounding count as the same only if the problem's functions cannot tell them apart.
"""

import numpy as np

from rlmc.policies.base import Rule, StorableRule
from rlmc.problems.chains import MarkovChain
from rlmc.problems.dynamics import States
from rlmc.problems.jumps import forgives_rounding
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import ROUNDING


def exact_value(rule: Rule, most_states: int) -> float | None:
    """Return the rule's expected profit, or None if that needs over `most_states` states in all.

    It is also None unless the factors are a Markov chain, and for a rule that is a user's own code,
    which might depend on more than the state.
    """
    problem, chain = rule.problem, rule.problem.process
    if not (isinstance(chain, MarkovChain) and isinstance(rule, StorableRule)):
        return None
    states, probabilities, value = problem.start_state, np.ones(1), 0.0
    share = ROUNDING if forgives_rounding(problem) else 0.0
    for step in range(problem.steps):
        choices = [rule.choose(states.take(rows)) for rows in rule.batches(len(probabilities))]
        value += probabilities @ np.concatenate([choice.reward for choice in choices])
        after = np.concatenate([choice.after for choice in choices])

        first, group = _groups(after, share)
        chances = chain.chances_from(step, states.factors)
        joint = np.zeros((len(first), chances.shape[1]))  # by next inventory and next state
        np.add.at(joint, group, probabilities[:, None] * chances)
        level, state = np.nonzero(joint)
        if len(level) * (problem.steps - step) > most_states:  # their number seldom falls again
            return None
        most_states -= len(level)
        states = States(step + 1, chain.states_at(step + 1)[state], after[first[level]])
        probabilities = joint[level, state]
    terminal = problem.dynamics.terminal_reward(states.factors, states.inventory)
    return float(value + probabilities @ terminal)


def _groups(inventories: Array, share: float) -> tuple[Indices, Indices]:
    """Group the rows (S, q) that differ by less than that share of their spread, or not at all.

    Return the first row of each group, and the group of each row.
    """
    keys = inventories
    if share:
        rounding = share * np.ptp(inventories, axis=0)
        keys = np.rint((inventories - inventories[0]) / np.where(rounding > 0, rounding, 1.0))
    _, first, group = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
    return first, group.ravel()
