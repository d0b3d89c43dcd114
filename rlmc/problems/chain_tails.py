"""The tails of a Markov chain: paths that make one rare transition.

The transition from state a at step n to state b has the probability πₙ(a) Pₙ(a, b), where πₙ is the
distribution at step n. It is chosen in proportion to a small power of that probability, which makes
rare transitions nearly as likely as common ones. The path before it is drawn backwards from a, and
the path after it forwards from b, both under the true law.
"""

from collections.abc import Sequence

import numpy as np

from rlmc.problems.tails import TailPaths, Tails, pick
from rlmc.support.arrays import Array, Indices

# The small power. A transition of 1 in 100,000 is then chosen a third as often as a certain one,
# while the countless ones below 1e-30 in a discretised normal distribution hardly ever are.
POWER = 0.1
# A chain has rare events if q makes some transition this many times as likely as it is.
RARE_RATIO = 10


class ChainTails(Tails):
    """The law q of a Markov chain.

    Args:
        states: those of each step from 0 to N, each (J, p).
        chances: the transition matrix out of each step: (present states or 1, next states).
    """

    def __init__(self, states: Sequence[Array], chances: Sequence[Array]) -> None:
        super().__init__(len(chances))
        self._states, self._chances = states, chances
        self._distributions = [np.ones(1)]  # πₙ
        self._row_weights: list[Array] = []  # each row's sum of (πₙ Pₙ) to the POWER
        self.has_rare_events = False
        for step, matrix in enumerate(chances):
            if step == 0 or matrix is not chances[step - 1]:
                row_sums = (matrix**POWER).sum(axis=1)
                row_minima = np.where(matrix > 0, matrix, 1.0).min(axis=1)
            of_rows = self._of_rows(step)
            self._distributions.append(of_rows @ matrix)
            self._row_weights.append(of_rows**POWER * row_sums)
            rarest = (of_rows * row_minima)[of_rows > 0].min()
            if rarest ** (1 - POWER) * self._row_weights[-1].sum() < 1 / RARE_RATIO:
                self.has_rare_events = True

    def draw(self, size: int, rng: np.random.Generator) -> TailPaths:
        when, which = self._events(size, rng)
        uniforms = rng.random((size, self.steps + 1)).T
        places = np.zeros((self.steps + 1, size), np.int64)
        for step in np.unique(when).tolist():  # the state that the rare transition leaves
            own = when == step
            if len(self._chances[step]) > 1:
                places[step, own] = pick(self._row_weights[step], uniforms[step, own])
            else:  # the next draw does not depend on it
                places[step, own] = pick(self._distributions[step], uniforms[step, own])
        for step in reversed(range(self.steps)):  # the states before it, by Bayes' rule
            own = when > step
            weights = self._distributions[step] * self._chances[step][:, places[step + 1, own]].T
            places[step, own] = pick(weights, uniforms[step, own])
        for step, matrix in enumerate(self._chances):  # the transition, and the states after it
            rows = np.minimum(places[step], len(matrix) - 1)
            now, later = when == step, when < step
            places[step + 1, now] = pick(matrix[rows[now]] ** POWER, which[now])
            places[step + 1, later] = pick(matrix[rows[later]], uniforms[step + 1, later])
        x = np.array([states[own] for states, own in zip(self._states, places, strict=True)])
        return TailPaths(x, self._ratios(places))

    def ordinary_ratios(self, size: int, rng: np.random.Generator) -> Array:
        places = np.zeros((self.steps + 1, size), np.int64)
        for step, matrix in enumerate(self._chances):  # as `MarkovChain.advance` draws them
            weights = matrix[places[step]] if len(matrix) > 1 else matrix[0]
            places[step + 1] = pick(weights, rng.random(size))
        return self._ratios(places)

    def _ratios(self, places: Indices) -> Array:
        """Return q / p (M,) for paths whose states have the numbers `places` (steps + 1, M)."""
        ratios = np.zeros(places.shape[1])
        for step, matrix in enumerate(self._chances):
            rows = np.minimum(places[step], len(matrix) - 1)
            probabilities = self._of_rows(step)[rows] * matrix[rows, places[step + 1]]
            share = self._step_shares[step] / self._row_weights[step].sum()
            ratios += share * probabilities ** (POWER - 1)
        return ratios

    def _of_rows(self, step: int) -> Array:
        """Return the probability of each row of the step's matrix, which is 1 if it has one row."""
        return self._distributions[step] if len(self._chances[step]) > 1 else np.ones(1)
