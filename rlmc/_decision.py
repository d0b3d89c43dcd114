"""The decision routine that every solver and policy shares: maximise reward + continuation."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from rlmc._families import Boxes, Family, Monomials
from rlmc._grid import Grid
from rlmc._kernels import grid as on_grid
from rlmc._kernels import quadratic
from rlmc._kernels.menus import blend, polygons
from rlmc._menu import (
    CHAIN,
    FINITE,
    POLYGON,
    SEARCH,
    Menu,
    control_box,
    dense,
    menu,
    offer,
    shape_of,
)
from rlmc._problem import Problem
from rlmc.support.checks import Array

# Limits are met to within this share of the capacity, which absorbs rounding.
SLACK = 1e-9
NO_POLYGONS = np.zeros((1, 1, 10, 2)), np.zeros((1, 1), np.int64)


class Ahead(NamedTuple):
    """The continuation value at M points: Σⱼ w[j] family[j](next inventory, or control)."""

    family: Family
    w: Array  # (J, M)
    of_control: bool = False


@dataclass(frozen=True, eq=False)
class Choice:
    """The best controls. Every array starts with the axes (levels, points)."""

    value: Array  # reward + continuation
    at: Array
    offered: Menu
    inventory: Array
    limits: Array

    @cached_property
    def control(self) -> Array:
        return blend(self.offered.controls[:, 0], self.at)

    @cached_property
    def reward(self) -> Array:
        return blend(self.offered.rewards[:, 0, :, :, None], self.at)[..., 0]

    @cached_property
    def after(self) -> Array:
        after = self.inventory + blend(self.offered.moves[:, 0], self.at)
        return np.minimum(np.maximum(after, self.limits[0], out=after), self.limits[1], out=after)


def choose(
    problem: Problem,
    step: int,
    x: Array,
    inventory: Array,
    ahead: Ahead,
    offered: Menu | None = None,
) -> Choice:
    """Decide at factors x (M, p) for each row of inventory (levels, M or 1, q)."""
    shape, limits = shape_of(problem), problem._limits[step + 1]
    family = ahead.family
    if shape == CHAIN and isinstance(family, Boxes):
        ahead = _as_grid(family, ahead.w, limits)
    inventory, found = dense(inventory), None
    if shape != SEARCH:
        offered = offered or menu(problem, step, x[None, None], inventory[None])
        found = _exactly(shape, offered, inventory, ahead, limits, SLACK * problem.capacity)
    if found is None:
        if shape != FINITE:
            offered = _search(problem, step, x, inventory, ahead)
        assert offered is not None
        total, excess = score(problem, step, offered, inventory, ahead)
        total[excess > 0] = -np.inf
        found = np.stack([total.argmax(axis=0), np.zeros(total.shape[1:])]), total.max(axis=0)
    assert offered is not None
    require_admissible(problem, step, x, inventory, found[1])
    return Choice(found[1], found[0], offered, inventory, limits)


def require_admissible(
    problem: Problem, step: int, x: Array, inventory: Array, value: Array
) -> None:
    if value.min() > -np.inf:
        return
    level, m = np.argwhere(~(value > -np.inf))[0]
    low, high = problem._limits[step + 1]
    raise ValueError(
        f"No admissible control at step {step} for factors {x[m]} and inventory "
        f"{inventory[level, min(m, inventory.shape[1] - 1)]}: each is forbidden or takes the "
        f"inventory outside {low} to {high}. Add a control that is always allowed, such as doing "
        "nothing, or narrow the problem's band to the states that have one."
    )


def is_quadratic(family: Family) -> bool:
    return isinstance(family, Monomials) and family.is_quadratic and len(family.centre) <= 2


def _exactly(
    shape: int, offered: Menu, inventory: Array, ahead: Ahead, limits: Array, slack: Array
) -> tuple[Array, Array] | None:
    """Run the kernel that suits the menu and the continuation, if there is one."""
    family: Any = ahead.family
    w, q = dense(ahead.w), inventory.shape[-1]
    controls, moves, rewards = (a[:, 0] for a in offered)
    arguments, carry = (controls, 0.0) if ahead.of_control else (moves, 1.0)
    outline = polygons(inventory, moves, limits.copy(), slack) if shape == POLYGON else NO_POLYGONS
    if isinstance(family, Grid) and q == 1:
        return on_grid.best_on_axis(
            shape == CHAIN, family.knots, dense(w.T), rewards, moves, inventory, slack[0]
        )
    if isinstance(family, Grid):
        return on_grid.best_on_grid(
            shape, *family.arrays, w, rewards, moves, inventory, slack, *outline
        )
    if is_quadratic(family) and shape == POLYGON:
        return quadratic.best_on_polygon(
            w, rewards, arguments, inventory, carry, family.centre, family.scale, *outline
        )
    if is_quadratic(family) and q == arguments.shape[-1] == 1:
        tables = (dense(a.swapaxes(0, 1)) for a in (rewards, moves[..., 0], arguments[..., 0]))
        rows = inventory[..., 0]
        rows = rows if rows.shape[1] == w.shape[1] else rows.repeat(w.shape[1], axis=1)
        frame = carry, family.centre[0], family.scale[0]
        return quadratic.best_on_line(
            shape == CHAIN, w, *tables, rows, frame, *limits[:, 0], slack[0]
        )
    return None


def _as_grid(boxes: Boxes, w: Array, limits: Array) -> Ahead:
    """Affine pieces are linear between knots just either side of each cut."""
    cuts, nudge = boxes.cuts[0, 0], 1e-7 * boxes.scale[0]
    knots = np.sort([*limits[:, 0], *(cuts - nudge), *(cuts + nudge)]).clip(*limits[:, 0])
    return Ahead(Grid.of([knots]), boxes.values(0, knots[:, None]).T @ w)


def overshoot(problem: Problem, step: int, after: Array) -> Array:
    """How far next inventories (..., q) lie outside their limits, as a share of the capacity."""
    low, high = problem._limits[step + 1]
    outside = np.maximum(low - after, after - high) / problem.capacity
    return np.where(outside > SLACK, outside, 0.0).sum(axis=-1)


def score(
    problem: Problem, step: int, offered: Menu, inventory: Array, ahead: Ahead
) -> tuple[Array, Array]:
    """Reward + continuation of each offered control, and its overshoot: (B, levels, M) each."""
    size = ahead.w.shape[1]
    lead = (len(offered.controls), len(inventory), size)
    after = inventory + offered.moves[:, 0]
    points = offered.controls[:, 0] if ahead.of_control else after.clip(*problem._limits[step + 1])
    points = np.broadcast_to(points, (*lead, points.shape[-1]))
    total = np.array(np.broadcast_to(offered.rewards[:, 0], lead))
    for option, own in zip(total, points, strict=True):
        flat = own.reshape(-1, own.shape[-1])
        if isinstance(ahead.family, Grid):
            nodes, shares = (a.reshape(*lead[1:], -1) for a in ahead.family.stencil(step, flat))
            option += (ahead.w[nodes, np.arange(size)[:, None]] * shares).sum(axis=-1)
        else:
            values = ahead.family.values(step + 1, flat).reshape(-1, *lead[1:])
            option += np.einsum("jlm,jm->lm", values, ahead.w)
    return total, np.broadcast_to(overshoot(problem, step, after), lead)


def _search(problem: Problem, step: int, x: Array, inventory: Array, ahead: Ahead) -> Menu:
    """Search a grid of controls, shrinking it around its best point. Returns a menu of one.

    While no point of the grid is admissible, it closes in on the one that overshoots least.
    """
    state = x[None, None, None], inventory[None, None]
    low, *_, high = control_box(problem, step, *state)
    width = low.shape[-1]
    side, shrink, rounds = {1: (17, 8, 7), 2: (9, 2, 16)}.get(width, (5, 2, 12))
    pattern = np.array(list(product(np.linspace(-1, 1, side), repeat=width)))[:, None, None, None]
    centre, reach = (low + high) / 2, (high - low) / 2
    for _ in range(rounds):
        controls = np.clip(centre + pattern * reach, low, high)
        total, excess = score(
            problem, step, offer(problem, step, *state, controls), inventory, ahead
        )
        admissible = (excess == 0) & (total > -np.inf)
        rank = np.where(admissible.any(axis=0), np.where(admissible, total, -np.inf), -excess)
        controls = np.broadcast_to(controls, (len(pattern), 1, *total.shape[1:], width))
        centre = np.take_along_axis(controls, rank.argmax(axis=0)[None, None, ..., None], axis=0)
        reach = reach / shrink
    return offer(problem, step, *state, centre)
