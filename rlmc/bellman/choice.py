"""What a maximisation over S states takes, and what it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.polynomials import Monomials
from rlmc.problems.dynamics import Candidates, States
from rlmc.problems.limits import Limits
from rlmc.support.arrays import Array, Indices, dense
from rlmc.support.compiled import kernel


class Continuation(NamedTuple):
    """The value of what follows a decision, as a function of the next inventory.

    At state s it is Σⱼ weights[j, column[s]] familyⱼ(next inventory). States that have the same
    factors can share a column. Under control randomisation the family is `of_control` instead.
    """

    family: Family
    weights: Array  # (J, columns)
    column: Indices  # (S,)
    of_control: bool = False

    @classmethod
    def by_state(cls, family: Family, weights: Array, of_control: bool = False) -> "Continuation":
        """With a column of weights for each state."""
        return cls(family, weights, np.arange(weights.shape[1]), of_control)

    @classmethod
    def zero(cls, states: States) -> "Continuation":
        size, q = states.inventory.shape
        family = Monomials.quadratic(np.zeros(q), np.ones(q))
        return cls(family, np.zeros((len(family.powers), 1)), np.zeros(size, np.int64))

    @property
    def weights_by_state(self) -> Array:
        return self.weights.take(self.column, axis=1)


class Position(NamedTuple):
    """Controls, told by where they lie in a menu.

    `along` = b + s is the share s of the way from the menu's control b to its control b + 1.
    `across` = t, for two controls only, adds t times the way from control 0 to control 2.
    """

    along: Array
    across: Array

    @classmethod
    def on_line(cls, along: Array) -> "Position":
        return cls(np.asarray(along, float), np.zeros(len(along)))

    def read(self, listed: Array, state: Indices) -> Array:
        """A menu's controls or moves (B, S or 1, d) at each position and its `state`: (n, d)."""
        return _read(dense(listed), self.along, self.across, state)

    def reward(self, candidates: Candidates, state: Indices) -> Array:
        return self.read(candidates.rewards[..., None], state)[:, 0]


class Best(NamedTuple):
    """For each state, the best position and its value, which is -inf if none is admissible."""

    position: Position
    value: Array


class CriticalPoints(NamedTuple):
    """The few controls among which the best must be, when the value is linear between nodes."""

    state: Indices  # (n,), in rising order
    position: Position
    after: Array  # (n, q): the next inventory


@dataclass(frozen=True, eq=False)
class Choice:
    """The controls chosen at S states. Each part is worked out only if it is asked for."""

    states: States
    candidates: Candidates
    best: Best
    limits: Limits  # on the next inventory

    @property
    def value(self) -> Array:
        """Reward + continuation: (S,)."""
        return self.best.value

    @cached_property
    def control(self) -> Array:
        return self.best.position.read(self.candidates.controls, self._each_state)

    @cached_property
    def reward(self) -> Array:
        return self.best.position.reward(self.candidates, self._each_state)

    @cached_property
    def after(self) -> Array:
        """The next inventory: (S, q)."""
        move = self.best.position.read(self.candidates.moves, self._each_state)
        return self.limits.clip(self.states.inventory + move)

    @cached_property
    def _each_state(self) -> Indices:
        return np.arange(len(self.value))


@kernel
def _read(listed: Array, along: Array, across: Array, state: Indices) -> Array:
    out = np.empty((len(state), listed.shape[2]))
    for n in range(len(state)):
        row, b = min(state[n], listed.shape[1] - 1), int(along[n])
        for d in range(listed.shape[2]):
            value = listed[b, row, d]
            if along[n] != b:
                value += (along[n] - b) * (listed[b + 1, row, d] - value)
            if across[n] != 0.0:
                value += across[n] * (listed[2, row, d] - listed[0, row, d])
            out[n, d] = value
    return out
