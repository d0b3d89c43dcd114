"""The input and the result of a maximisation over the control at S states."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bases.polynomials import Monomials
from rlmc.bellman.landing import Aims
from rlmc.problems.dynamics import Candidates, States
from rlmc.problems.limits import Limits
from rlmc.support.arrays import Array, Indices, dense
from rlmc.support.compiled import kernel


class Continuation(NamedTuple):
    """The continuation value at S states, as a function of the next inventory.

    At state s it is  Σⱼ weights[j, column[s]] ψⱼ(next inventory),  where the ψ are the J functions
    of `family`. States that have the same factors can share a column of weights.

    If `of_control` is set, as under control randomisation, the ψ are functions of the control.
    """

    family: Family
    weights: Array  # (J, columns)
    column: Indices  # (S,)
    of_control: bool = False

    @classmethod
    def by_state(cls, family: Family, weights: Array, of_control: bool = False) -> "Continuation":
        """Return a continuation with its own column of `weights` (J, S) for each state."""
        return cls(family, weights, np.arange(weights.shape[1]), of_control)

    @classmethod
    def zero(cls, states: States) -> "Continuation":
        """Return a continuation value of 0, under which only the reward is maximised."""
        size, q = states.inventory.shape
        family = Monomials.quadratic(np.zeros(q), np.ones(q))
        return cls(family, np.zeros((len(family.powers), 1)), np.zeros(size, np.int64))

    @property
    def inventory_grid(self) -> Grid | None:
        """The family, if it is a grid of the next inventory."""
        return self.family if isinstance(self.family, Grid) and not self.of_control else None

    @property
    def weights_by_state(self) -> Array:
        """The weights with one column for each state: (J, S)."""
        return self.weights.take(self.column, axis=1)


class Position(NamedTuple):
    """n controls, each given by its position among the candidate controls.

    A control's reward and move then follow from the candidates' by linear interpolation.

    Attributes:
        along: (n,). A whole number b is candidate b itself, and b + s is the share s of the way
            from candidate b to candidate b + 1.
        across: (n,), and 0 unless there are two linear controls. A value t then adds t times the
            way from candidate 0 to candidate 2.
    """

    along: Array
    across: Array

    @classmethod
    def on_line(cls, along: Array) -> "Position":
        """Return positions that have no `across` part."""
        return cls(np.asarray(along, float), np.zeros(len(along)))

    def read(self, by_candidate: Array, state: Indices) -> Array:
        """Interpolate the candidates' controls or moves (B, S or 1, d) at each position: (n, d).

        `state` (n,) says to which state each position belongs.
        """
        return _interpolate(dense(by_candidate), self.along, self.across, state)

    def reward(self, candidates: Candidates, state: Indices) -> Array:
        """Return the reward (n,) at each position, in its own `state`."""
        return self.read(candidates.rewards[..., None], state)[:, 0]


class BestControl(NamedTuple):
    """The best control at each of S states, and the maximum that it attains."""

    position: Position
    value: Array  # (S,): reward + continuation value, or -inf if no control is admissible


class CriticalPoints(NamedTuple):
    """The n controls that are compared at some states, if the continuation value is on a grid.

    For finite controls they are the admissible ones. For linear controls the objective is linear
    between them, so it cannot peak anywhere else.
    """

    state: Indices  # (n,): the state to which each control belongs, in rising order
    position: Position
    after: Array  # (n, q): the next inventory


@dataclass(frozen=True, eq=False)
class Choice:
    """The controls chosen at S states. Each property is computed only when it is first read."""

    states: States
    candidates: Candidates
    best: BestControl
    limits: Limits  # on the next inventory
    aims: Aims | None = None  # if continuous controls were chosen on a grid

    @property
    def value(self) -> Array:
        """The maximum of reward + continuation value: (S,)."""
        return self.best.value

    @cached_property
    def control(self) -> Array:
        """The chosen control: (S, q')."""
        return self.best.position.read(self.candidates.controls, self._each_state)

    @cached_property
    def reward(self) -> Array:
        """The chosen control's reward: (S,)."""
        return self.best.position.reward(self.candidates, self._each_state)

    @cached_property
    def after(self) -> Array:
        """The next inventory: (S, q)."""
        move = self.best.position.read(self.candidates.moves, self._each_state)
        after = self.states.inventory + move
        return self.limits.clip(after if self.aims is None else self.aims.landed(after))

    @cached_property
    def _each_state(self) -> Indices:
        return np.arange(len(self.value))


@kernel
def _interpolate(by_candidate: Array, along: Array, across: Array, state: Indices) -> Array:
    """The loop of `Position.read`."""
    out = np.empty((len(state), by_candidate.shape[2]))
    for n in range(len(state)):
        row, b = min(state[n], by_candidate.shape[1] - 1), int(along[n])
        for d in range(by_candidate.shape[2]):
            value = by_candidate[b, row, d]
            if along[n] != b:
                value += (along[n] - b) * (by_candidate[b + 1, row, d] - value)
            if across[n] != 0.0:
                value += across[n] * (by_candidate[2, row, d] - by_candidate[0, row, d])
            out[n, d] = value
    return out
