"""Finds where a problem's functions jump: along each inventory, and along searched controls.

Interpolation across a jump is wrong by a share of the jump, however fine the grid. So a grid needs
levels on both sides of each, and a search must try the control on its better side. That is possible
for a jump that stays in place. One that moves with the other variables can only be reported.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rlmc.problems.breaks import Breaks, Cells
from rlmc.problems.controls import Continuous
from rlmc.problems.probes import (
    AlongControl,
    AlongInventory,
    Probe,
    also_known,
    blocks_of_steps,
    states_at,
)
from rlmc.problems.problem import Problem, once_per_problem
from rlmc.support.arrays import Array, Indices, Mask
from rlmc.support.tolerances import NEGLIGIBLE, ROUNDING

# A function often forgives rounding, as `inventory >= 47.9 - 1e-9` does. So a jump is moved to a
# simple fraction of its range that lies on its better side, within this share of the range.
FORGIVEN = 10 * ROUNDING
LARGEST_DENOMINATOR = 1200
# A search tries at most this many jumps of each control at a step.
MOST_OF_A_CONTROL = 16
# A jump that random factors spread over this share of the extent falls anywhere in its cell. Finer
# grids then show what interpolation costs, as they do for a smooth function.
WELL_SPREAD = 0.05


class Jumps(NamedTuple):
    """n places along one inventory or one control, at each of which a function jumps or bends."""

    step: Indices
    at: Array  # on the jump's better side
    side: Array  # 1 if that is the upper side, -1 if it is the lower, and 0 for a kink
    is_clear: Mask  # False if it is unclear which side is better. `side` is then the closed one

    @classmethod
    def joined(cls, parts: list["Jumps"]) -> "Jumps":
        """Return the distinct rows of all the parts, in order of their steps."""
        rows = np.hstack([np.empty((4, 0)), *parts])
        step, at, side, is_clear = np.unique(rows, axis=1) if rows.size else rows
        return cls(step.astype(int), at, side, is_clear.astype(bool))

    def take(self, which: Mask | slice) -> "Jumps":
        return Jumps(self.step[which], self.at[which], self.side[which], self.is_clear[which])

    def of_step(self, step: int) -> "Jumps":
        first, stop = self.step.searchsorted([step, step + 1])
        return self.take(slice(first, stop))


class InventoryJumps(NamedTuple):
    """What probing has found along the inventories.

    Attributes:
        by_axis: each inventory's jumps that stay in place and, if there is only one, its kinks.
        unplaced: describes a jump that no grid can hold or measure, or is "" if there is none.
        is_spread: whether some jump moves with the factors so widely that finer grids measure it.
    """

    by_axis: list[Jumps]
    unplaced: str = ""
    is_spread: bool = False

    @property
    def assumption(self) -> str:
        """What a bound on a grid must assume of the jumps that move, or ""."""
        if self.unplaced or not self.is_spread:
            return ""
        return "finer grids show what is lost at the jumps that move with the factors"


@once_per_problem
def control_jumps(problem: Problem) -> list[Jumps]:
    """Return the jumps along each control that are the same at nearby states.

    Only controls that are not linear can have any. A search must find the other jumps for itself.
    """
    controls = problem.controls
    if not isinstance(controls, Continuous) or controls.linear or not problem.reach.is_probed:
        return []
    return [_along_control(problem, axis) for axis in range(len(controls.names))]


@once_per_problem
def inventory_jumps(problem: Problem) -> InventoryJumps:
    """Return the jumps of the terminal reward, and of every step's functions, along each inventory.

    Nothing is probed that the problem's declared structure rules out.
    """
    q, blocks = len(problem.capacity), []
    if problem.reach.is_probed and problem.lattice is None:
        blocks += [] if problem.terminal is None else [range(problem.steps, problem.steps + 1)]
        blocks += [] if problem.additive else blocks_of_steps(problem)
    by_axis, unplaced, is_spread = [], "", False
    for axis in range(q):
        found, known = [], np.empty(0)
        for steps in blocks:
            probe = AlongInventory(problem, states_at(problem, steps, q > 1), axis)
            breaks = probe.breaks(known, with_kinks=q == 1)
            if len(breaks.kinks):
                found.append(_kinks(probe, breaks))
            if len(breaks.jumps.line):
                motion = _Motion.of(probe, breaks)
                stays = ~(motion.with_factors | motion.with_inventories)
                low, span = problem.extent.low[axis], problem.extent.span[axis]
                sides = probe.better_sides(breaks)[stays]
                found.append(_placed(probe, breaks.jumps.take(stays), sides, low, span))
                known = also_known(known, breaks.jumps.take(stays))
                unplaced = unplaced or _unplaced(probe, breaks, motion)
                is_spread |= bool((motion.with_factors & _is_real(probe, breaks)).any())
        by_axis.append(Jumps.joined(found))
    return InventoryJumps(by_axis, unplaced, is_spread)


class _Motion(NamedTuple):
    """Masks of the jumps that move with the factors, and with the inventories."""

    with_factors: Mask
    with_inventories: Mask

    @classmethod
    def of(cls, probe: Probe, breaks: Breaks) -> "_Motion":
        """Test each jump at nearby states. It stays in place if it does so on any one line."""
        _, place = np.unique(breaks.jumps.left, return_inverse=True)

        def moves(nearby: Probe) -> Mask:
            return ~np.isin(place, place[nearby.still_jumps(breaks)])

        problem, never = probe.problem, np.zeros(len(place), bool)
        is_alone = isinstance(probe, AlongInventory) and len(problem.capacity) == 1
        return cls(
            never if problem.reach.samples_every_state else moves(probe.at_other_factors()),
            never if is_alone else moves(probe.at_other_inventories()),
        )


def _along_control(problem: Problem, axis: int) -> Jumps:
    found, known = [], np.empty(0)
    for steps in blocks_of_steps(problem):
        probe = AlongControl(problem, states_at(problem, steps, not problem.additive), axis)
        breaks = probe.breaks(known, with_kinks=False)
        if len(breaks.jumps.line):
            stays = ~np.logical_or(*_Motion.of(probe, breaks))
            low, high = probe.ends()
            span, sides = high.max() - low.min(), np.sign(breaks.rises[0, stays])
            placed = _placed(probe, breaks.jumps.take(stays), sides, 0.0, span)
            # A control that is all but 0 only stands for doing nothing.
            found.append(placed._replace(at=placed.at * (np.abs(placed.at) > NEGLIGIBLE * span)))
            known = also_known(known, breaks.jumps.take(stays))
    jumps = Jumps.joined(found)
    rank = np.arange(len(jumps.step)) - jumps.step.searchsorted(jumps.step)
    return jumps.take(rank < MOST_OF_A_CONTROL)


def _placed(probe: Probe, jumps: Cells, sides: Array, origin: float, span: float) -> Jumps:
    """Return the jumps, each at a point on its better side. `sides` is 0 where that is unclear."""
    simple = _simplified(jumps.left, origin, span)
    closed = np.where(simple >= jumps.right, 1.0, -1.0)
    side = np.where(sides == 0, closed, sides)
    at = np.where(side > 0, np.maximum(jumps.right, simple), np.minimum(jumps.left, simple))
    return Jumps(probe.states.step[jumps.line], at, side, sides != 0)


def _kinks(probe: Probe, breaks: Breaks) -> Jumps:
    """Return the kinks, as if each were at the probe's last step."""
    extent, ordered = probe.problem.extent, np.sort(breaks.kinks)
    low, span = extent.low[probe.axis], extent.span[probe.axis]
    at = _simplified(ordered[np.append(True, np.diff(ordered) > NEGLIGIBLE * span)], low, span)
    return Jumps(np.full(len(at), probe.states.step[-1]), at, 0 * at, np.ones(len(at), bool))


def _simplified(points: Array, origin: float, span: float) -> Array:
    """Return the points, each moved to a simple fraction of the span if one is very near."""
    shares, which = np.unique((points - origin) / span, return_inverse=True)
    simple = np.array([float(Fraction(s).limit_denominator(LARGEST_DENOMINATOR)) for s in shares])
    is_near = np.abs(simple - shares) <= FORGIVEN
    return np.where(is_near[which], origin + span * simple[which], points)


def _is_real(probe: Probe, breaks: Breaks) -> Mask:
    """Return which of the jumps along an inventory make the value jump too.

    The edge of a region of -inf only limits a continuous control, as `control <= inventory` does.
    """
    is_continuous = isinstance(probe.problem.controls, Continuous)
    return (np.abs(breaks.rises).max(axis=0) < np.inf) | (not is_continuous)


def _unplaced(probe: Probe, breaks: Breaks, motion: _Motion) -> str:
    """Describe a jump along an inventory that no grid can hold or measure, or return ""."""
    problem, (line, at, _) = probe.problem, breaks.jumps
    is_real = _is_real(probe, breaks)
    diagonal, random = motion.with_inventories & is_real, motion.with_factors & is_real
    if diagonal.any():
        first, reason = diagonal.argmax(), "that moves with another inventory"
    elif not breaks.is_complete:
        first, reason = np.intp(0), "and too many more to hold"
    elif random.any() and not _is_well_spread(probe, breaks.jumps.take(random)):
        first, reason = random.argmax(), "that moves with the factors"
    else:
        return ""
    step, name = probe.states.step[line[first]], problem.inventory_names[probe.axis]
    where = "the terminal reward has" if step == problem.steps else f"step {step} has"
    return f"{where} a jump at {name} = {at[first]:.6g} {reason}"


def _is_well_spread(probe: Probe, jumps: Cells) -> bool:
    """Whether continuous factors spread the jumps over many cells, by some step of the probe.

    A jump that is seen on only some of the lines has left the extent on the others.
    """
    problem, steps = probe.problem, probe.states.step[jumps.line]
    if problem.process.has_finite_states:
        return False
    latest = jumps.take(steps == steps.max())
    lines = np.unique(latest.line)
    is_on_all = len(lines) == np.count_nonzero(probe.states.step == steps.max())
    lowest = [latest.left[latest.line == line].min() for line in lines]
    return not is_on_all or bool(np.ptp(lowest) > WELL_SPREAD * problem.extent.span[probe.axis])
