"""The coordinates in which the default solver places its splines and training points.

A frame measures the factors from their mean path, in standard deviations. Its first direction is
the one along which the decision changes most, since that is where the value bends.

The directions are those of an active subspace (Constantine, Dow and Wang, 2014).
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rlmc.bases.regression import DEPENDENT
from rlmc.bellman.kinds import maximiser_for
from rlmc.policies.rules import TableRule
from rlmc.problems.autoregression import Moments, with_law
from rlmc.problems.dynamics import States, StateTable
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array, Indices
from rlmc.support.streams import Purpose, stream

# Rewards are probed at this many steps, and slopes at this many pairs of points.
PROBED_STEPS, PROBED_PAIRS = 12, 16
# With several factors the horizon has this many frames, about one a month for a year.
FRAMES = 12
# A factor that does not vary in some frame keeps this share of its usual variance there.
LEAST_VARIANCE = 1e-6
# How full the store is where a pilot's decisions are probed.
FILLS = (0.2, 0.5, 0.8)
# The weight of the rewards' own slopes beside a pilot's: they only break its ties.
TIE_BREAK = 0.01
# A reward is exponential if its rates of growth, a deviation apart, agree to this share.
STEADY = 0.25
# If so many steps show no growth, the others are not probed.
FIRST_LOOKS = 2
# Growth per deviation. Plain splines follow less as well; more is beyond what simulation can value.
LEAST_GROWTH, MOST_GROWTH = 0.1, 4.0

# Offsets (n, p) from a frame's centre -> what rides on the decisions there, (stakes, n).
Stakes = Callable[[Array], Array]


class Standardised(NamedTuple):
    """Maps between the factors' offsets and `rank` independent variables of unit variance."""

    from_factors: Array  # (rank, p): a direction in each row
    to_factors: Array  # (p, rank)

    @classmethod
    def of(cls, covariance: Array, rank: int | None = None) -> "Standardised":
        """With the directions that vary, or with the `rank` that vary most."""
        spread = np.sqrt(covariance.diagonal())
        spread[spread == 0] = 1.0
        values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
        first = len(values) - (np.count_nonzero(values > DEPENDENT) if rank is None else rank)
        vectors, sizes = vectors[:, first:], np.sqrt(values[first:].clip(DEPENDENT))
        return cls((vectors / sizes).T / spread, vectors * sizes * spread[:, None])

    @property
    def rank(self) -> int:
        return len(self.from_factors)

    def rotated(self, rotation: Array) -> "Standardised":
        return Standardised(rotation.T @ self.from_factors, self.to_factors @ rotation)


class Frame(NamedTuple):
    """The coordinates for some consecutive steps."""

    steps: range
    covariance: Array  # (p, p): the factors', pooled over those steps
    standard: Standardised
    growth: Array  # (p,): the value grows like exp(growth · x)

    @property
    def shift(self) -> Array:
        """From the mean to the frame's centre. Where the value grows, errors cost more."""
        return self.covariance @ self.growth / 2


def pooled_frame(problem: Problem, moments: Moments) -> Frame:
    """One frame for every step, from the rewards alone."""
    covariance = moments.covariances[1:].mean(axis=0)
    frame = Frame(
        range(problem.steps + 1), covariance, Standardised.of(covariance), np.zeros(len(covariance))
    )
    return _turned(frame, _reward_stakes(problem, moments.means, _probed_steps(problem)))


def adapted_frames(
    problem: Problem, moments: Moments, pooled: Frame, growth: Array, pilot: TableRule | None
) -> list[Frame]:
    """Frames that follow the factors' spread, the value's `growth` and a pilot's decisions."""
    if pooled.standard.rank == 1:  # there is nothing to turn, and knots to spare
        return [pooled._replace(growth=growth.mean(axis=0))]
    frames = []
    for steps in _stretches(problem.steps):
        own = moments.covariances[max(steps.start, 1) : max(steps.stop, 2)].mean(axis=0)
        covariance = own + LEAST_VARIANCE * pooled.covariance
        standard = Standardised.of(covariance, pooled.standard.rank)
        frame = Frame(steps, covariance, standard, growth[steps].mean(axis=0))
        probed = np.unique(np.minimum([steps[0], steps[-1]], problem.steps - 1))
        centres = moments.means + frame.shift
        if pilot is None:
            frames.append(_turned(frame, _reward_stakes(problem, centres, probed)))
        else:
            frames.append(_turned(frame, _pilot_stakes(pilot, centres, probed)))
    return frames


def price_growth(problem: Problem, moments: Moments, standard: Standardised) -> Array:
    """For each step, g such that the rewards are a constant plus exp(g · x), or 0: (steps + 1, p).

    Differences between neighbouring points drop the constant, and their ratio is the growth.
    """
    steps, axes = _probed_steps(problem), standard.to_factors.T
    found: dict[int, Array] = {}
    for step in steps.tolist():
        stakes = _reward_stakes(problem, moments.means, np.array([step]))
        above, below = np.hsplit(stakes(np.vstack([axes, -axes]) / 10), 2)
        steepest = np.abs(above - below).sum(axis=1).argmax()
        if not (slope := (above - below)[steepest]).any():
            continue  # as when the store is closed
        uphill = slope / np.linalg.norm(slope)
        rises = np.diff(stakes(np.outer(np.arange(-2, 3), uphill @ axes))[steepest])
        found[step] = _steady_rate(rises) * uphill @ standard.from_factors
        if len(found) == FIRST_LOOKS and not np.any(list(found.values())):
            break
    if not found:
        return np.zeros(moments.means.shape)
    by_factor = np.array(list(found.values())).T
    return np.column_stack([np.interp(range(problem.steps + 1), list(found), g) for g in by_factor])


def value_growth(problem: Problem, of_prices: Array, pooled: Frame) -> Array:
    """The value is a sum of later prices, so it grows as their expectations do on average."""
    process, total = with_law(problem.process, "Regress-later"), of_prices.copy()
    for step in reversed(range(problem.steps if of_prices.any() else 0)):
        total[step] += total[step + 1] @ process.law(step).slope
    growth = total / np.arange(len(total), 0, -1)[:, None]
    per_deviation = np.linalg.norm(growth @ pooled.standard.to_factors, axis=1).mean()
    return growth if per_deviation > LEAST_GROWTH else 0 * growth


def _steady_rate(rises: Array) -> float:
    if not (rises > 0).all():
        return 0.0
    rates = np.diff(np.log(rises))
    is_steady = np.ptp(rates) <= STEADY * abs(rates.mean())
    return float(rates.mean()) if is_steady and 1e-6 < abs(rates.mean()) < MOST_GROWTH else 0.0


def _stretches(steps: int) -> list[range]:
    """Of equal length, but for short ones at the start, where the spread grows fastest."""
    even = np.linspace(0, steps + 1, min(FRAMES, steps) + 1).astype(int).tolist()
    early = [4**k for k in range(1, 10) if 4**k < even[1]]
    return [range(start, stop) for start, stop in pairwise(sorted({*even, *early}))]


def _probed_steps(problem: Problem) -> Indices:
    return np.unique(np.linspace(0, problem.steps - 1, PROBED_STEPS).astype(int))


def _turned(frame: Frame, stakes: Stakes) -> Frame:
    """Rotate it to the active subspace of the stakes, whose slopes are found by secants."""
    rank = frame.standard.rank
    if rank <= 1:
        return frame
    half = stream(0, Purpose.PROBE).standard_normal((PROBED_PAIRS, rank))
    nudges = np.vstack([np.eye(rank), -np.eye(rank)]) / 2
    z = (np.vstack([half, -half]) + nudges[:, None]).reshape(-1, rank)
    offsets = z @ frame.standard.to_factors.T
    above, below = np.hsplit(stakes(offsets) * np.exp(-offsets @ frame.growth), 2)
    slopes = (above - below).reshape(len(above), rank, -1)
    _, rising = np.linalg.eigh(np.einsum("sam,sbm->ab", slopes, slopes))
    return frame._replace(standard=frame.standard.rotated(rising[:, ::-1]))


def _reward_stakes(problem: Problem, centres: Array, steps: Indices) -> Stakes:
    """How the controls' rewards differ at these steps, and a full store's final worth."""

    def stakes(offsets: Array) -> Array:
        at, dynamics = steps[:, None], problem.dynamics
        half_full = (problem.lowest[at] + problem.highest[at]) / 2
        candidates = dynamics.candidates(StateTable(at, centres[at] + offsets, half_full))
        with np.errstate(invalid="ignore"):
            contrasts = maximiser_for(problem).reward_contrasts(candidates.rewards)
        empty, full = (
            dynamics.terminal_reward(centres[-1] + offsets, limit[-1:])
            for limit in (problem.lowest, problem.highest)
        )
        return _finite(
            np.vstack([contrasts.reshape(-1, len(offsets)), (full - empty) / problem.steps])
        )

    return stakes


def _pilot_stakes(pilot: TableRule, centres: Array, steps: Indices) -> Stakes:
    """How the controls differ at these steps in reward + the pilot's continuation."""
    problem = pilot.problem
    of_rewards, maximiser = _reward_stakes(problem, centres, steps), maximiser_for(problem)

    def stakes(offsets: Array) -> Array:
        rows = [TIE_BREAK * of_rewards(offsets)]
        for step in steps.tolist():
            factors, (low, high, *_) = centres[step] + offsets, problem.limits(step)
            continuation = pilot.continuation(step, factors)
            for fill in FILLS:
                states = States(
                    step, factors, np.tile(low + fill * (high - low), (len(factors), 1))
                )
                totals = maximiser.totals(states, problem.dynamics.candidates(states), continuation)
                with np.errstate(invalid="ignore"):
                    rows.append(_finite(np.diff(totals, axis=0)))
        return np.vstack(rows)

    return stakes


def _finite(stakes: Array) -> Array:
    """Nothing rides on a control that is not admissible."""
    return np.where(np.isfinite(stakes), stakes, 0.0)
