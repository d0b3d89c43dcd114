"""Calls a problem's functions and turns their answers into the arrays that kernels take.

States have three leading axes, (steps, levels, points), any of which may have length 1 and
broadcast. A menu puts an axis of B controls in front. They are all the controls of a finite
set, the ends and kinks of one linear control (a chain), or the corners (low, low), (high, low)
and (low, high) of two linear controls, which span a polygon.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rlmc._processes import simulate
from rlmc.support.checks import Array
from rlmc.support.streams import PROBE, stream

if TYPE_CHECKING:
    from rlmc._problem import Problem

FINITE, CHAIN, POLYGON, SEARCH = range(4)


class Menu(NamedTuple):
    controls: Array  # (B, steps, levels, points, q')
    moves: Array  # (B, steps, levels, points, q): next inventory minus inventory
    rewards: Array  # (B, steps, levels, points)


def shape_of(problem: Problem) -> int:
    """Tell how the problem's controls can be maximised."""
    controls: Any = problem.controls
    if hasattr(controls, "values"):
        return FINITE
    exact = {(1, 1): CHAIN, (2, 2): POLYGON} if controls.linear else {}
    return exact.get((len(controls.names), len(problem.capacity)), SEARCH)


def call(
    problem: Problem,
    name: str,
    function: Callable[..., Any],
    step: Any,
    arrays: tuple[Array, ...],
    width: int = 0,
) -> Array:
    """Call `function` on broadcastable arrays; `width` is the length of the result's last axis."""
    if problem.broadcasts:
        result = np.asarray(function(step, *arrays), dtype=float)
        rank = arrays[0].ndim - (width == 0)
        if result.ndim == 0:
            result = np.full((1,) * (rank - 1) + (width or 1,), result)
        result = result.reshape((1,) * (rank - result.ndim) + result.shape)
        if result.ndim != rank or (width and result.shape[-1] != width):
            raise ValueError(
                f"{name}() returned shape {result.shape} for arguments of shapes "
                f"{[a.shape for a in arrays]}. Index them as factors[..., 0], or drop "
                "broadcasts=True."
            )
    elif np.ndim(step):
        parts = [
            call(problem, name, function, int(n), tuple(_at(a, k) for a in arrays), width)
            for k, n in enumerate(step.ravel())
        ]
        return np.concatenate(parts, axis=1)
    else:
        result = _call_on_rows(name, function, step, arrays, width)
    if not (result.max() < np.inf and (name == "reward" or result.min() > -np.inf)):
        raise _not_finite(name, step, arrays, result, width)
    return result


def _at(array: Array, k: int) -> Array:
    return array[:, k : k + 1] if array.shape[1] > 1 else array


def _call_on_rows(
    name: str, function: Callable[..., Any], step: int, arrays: tuple[Array, ...], width: int
) -> Array:
    lead = np.broadcast_shapes(*(a.shape[:-1] for a in arrays))
    rows = [
        np.array(np.broadcast_to(a, lead + a.shape[-1:])).reshape(-1, a.shape[-1]) for a in arrays
    ]
    result = np.asarray(function(step, *rows), dtype=float)
    n, tail = len(rows[0]), (width,) if width else ()
    if result.ndim == 0:
        return np.full(lead + tail, result)
    if result.shape not in ([(n,), (n, 1)] if width <= 1 else [(n, width)]):
        raise ValueError(
            f"{name}() must return shape {(n, *tail)} for {n} paths, got {result.shape}. Its "
            "arguments have a row per path: take a column as factors[:, 0]."
        )
    return result.reshape(lead + tail)


def _not_finite(
    name: str, step: Any, arrays: tuple[Array, ...], result: Array, width: int
) -> ValueError:
    result = result if width else result[..., None]
    bad = np.isnan(result) | (result == np.inf) | ((result == -np.inf) & (name != "reward"))
    *where, column = np.argwhere(bad)[0]

    def row(array: Array) -> Array:
        return array[tuple(min(k, n - 1) for k, n in zip(where, array.shape, strict=False))]

    value = row(result)[column]
    return ValueError(
        f"{name}() returned {'NaN' if np.isnan(value) else value} at step "
        f"{row(step) if np.ndim(step) else step} for the arguments "
        f"{', '.join(str(row(a)) for a in arrays)}. It must be finite at every state and control "
        "(a reward of -inf forbids a control); look for a log, root or division out of range."
    )


def terminal(problem: Problem, x: Array, inventory: Array) -> Array:
    """The terminal reward for broadcastable x (..., p) and inventory (..., q)."""
    lead = np.broadcast_shapes(x.shape[:-1], inventory.shape[:-1])
    result = np.zeros(lead)
    if (given := problem.terminal) is not None:
        result += call(problem, "terminal", lambda _, *s: given(*s), problem.steps, (x, inventory))
    return result


def control_box(problem: Problem, step: Any, x: Array, inventory: Array) -> list[Array]:
    """Return the low end, the kinks and the high end of continuous controls, in one shape."""
    controls: Any = problem.controls
    given = [("low", controls.low), *(("kink", k) for k in controls.kinks), ("high", controls.high)]
    low, *kinks, high = np.broadcast_arrays(
        *(
            call(problem, name, end, step, (x, inventory), len(controls.names))
            if callable(end)
            else end.reshape(1, 1, 1, 1, -1)
            for name, end in given
        )
    )
    if (low > high).any():
        where = tuple(np.argwhere(low > high)[0])
        raise ValueError(
            f"No admissible control: the lower limit {low[where]:g} exceeds the upper limit "
            f"{high[where]:g} at step {np.ravel(step)[where[1]]}. Correct low() or high()."
        )
    inside = [np.clip(kink, low, high) for kink in kinks]
    return [low, *(np.sort(inside, axis=0) if len(inside) > 1 else inside), high]


def offer(problem: Problem, step: Any, x: Array, inventory: Array, controls: Array) -> Menu:
    """Price the given controls. All arrays have the five axes of `Menu.controls`."""
    q = inventory.shape[-1]
    if problem.additive:
        inventory = np.zeros((1, 1, 1, 1, q))
    after = call(problem, "transition", problem.transition, step, (inventory, controls), q)
    rewards = call(problem, "reward", problem.reward, step, (x, inventory, controls))
    moves = after - inventory
    if len(moves) < len(controls):
        moves = np.repeat(moves, len(controls), axis=0)
    full = (len(controls), *rewards.shape[1:3], x.shape[3])
    if rewards.shape != full:
        rewards = np.broadcast_to(rewards, full)
    return Menu(*map(dense, (controls, moves, rewards)))


def dense(array: Array) -> Array:
    """Return the array in the one memory layout for which kernels are compiled."""
    return array if array.flags.c_contiguous and array.flags.writeable else array.copy()


def corners(problem: Problem, step: Any, x: Array, inventory: Array) -> Array:
    """The controls of a menu. Beyond one control: the low corner and its neighbours."""
    if shape_of(problem) == FINITE:
        return problem.controls.values[:, None, None, None]  # type: ignore[union-attr]
    if problem.additive:
        inventory = np.zeros((1, 1, 1, 1, inventory.shape[-1]))
    box = control_box(problem, step, x, inventory)
    if (size := box[0].shape[-1]) > 1:
        box = [box[0], *(np.where(axis, box[1], box[0]) for axis in np.eye(size, dtype=bool))]
    return np.concatenate(box)


def menu(problem: Problem, step: Any, x: Array, inventory: Array) -> Menu:
    """The menu at x (steps, 1, points, p) and inventory (steps, levels, points, q)."""
    x, inventory = x[None], inventory[None]
    step = step.reshape(1, -1, 1, 1) if np.ndim(step) else step
    result = offer(problem, step, x, inventory, corners(problem, step, x, inventory))
    if shape_of(problem) in (CHAIN, POLYGON) and result.rewards.min() == -np.inf:
        raise ValueError(
            "reward() returned -inf, which is not linear. Limit the control through low and "
            "high, or drop linear=True."
        )
    return result


def sample_states(problem: Problem, points: int) -> tuple[Any, Array, Array]:
    """A few fixed steps (n,), factors (n, 1, points, p) and inventories (n, 1, points, q)."""
    rng = stream(0, PROBE)
    steps = np.unique(np.linspace(0, problem.steps - 1, 7).astype(int))
    x = simulate(problem.process, min(problem.steps, 4), points, rng)[-1]
    share = rng.random((points, len(problem.capacity)))
    share[0], share[1] = 0, 1
    low, high = problem._limits[steps, None, None, 0], problem._limits[steps, None, None, 1]
    return steps, np.tile(x, (len(steps), 1, 1, 1)), low + share * (high - low)


def check_promises(problem: Problem) -> None:
    """Test `broadcasts`, `additive` and `linear` against plain calls on sample states."""
    linear = getattr(problem.controls, "linear", False)
    if not (problem.broadcasts or problem.additive or linear):
        return
    steps, x, inventory = problem._sample

    def variant(**promises: bool) -> Any:
        other = object.__new__(type(problem))
        other.__dict__.update(
            problem.__dict__, **{"broadcasts": False, "additive": False} | promises
        )
        return other

    def expect(promise: str, meaning: str, ours: Any, plain: Any) -> None:
        for a, b in zip(ours, plain, strict=True):
            size = np.abs(b[np.isfinite(b)]).max(initial=0.0)
            if not np.allclose(a, b, rtol=0, atol=1e-9 * size + 1e-12 * problem.capacity.max()):
                raise ValueError(f"{promise}=True promises that {meaning}. They do not; drop it.")

    plain = menu(variant(), steps, x, inventory)
    if problem.broadcasts:
        meaning = "the functions give the same for arrays with more axes and for an array of steps"
        try:
            ours = menu(variant(broadcasts=True), steps, x, inventory)
            ends = [terminal(p, x, inventory) for p in (problem, variant())]
            expect("broadcasts", meaning, (*ours, ends[0]), (*plain, ends[1]))
        except (ValueError, TypeError, IndexError) as error:
            raise ValueError(
                f"broadcasts=True promises that {meaning}. They do not: index arrays as "
                "factors[..., 0] and use no `if` on the step, or drop it."
            ) from error
    if problem.additive:
        meaning = "rewards, control limits and moves ignore the inventory"
        expect("additive", meaning, menu(variant(additive=True), steps, x, inventory), plain)
    if linear and len(plain.controls) > 1:
        if plain.controls.shape[-1] == 1:
            mixed = [0.37 * a[:-1] + 0.63 * a[1:] for a in plain]
        else:
            shares = np.linspace(0.37, 0.81, len(plain.controls) - 1)
            mixed = [a[:1] + np.tensordot(shares, a[1:] - a[0], 1)[None] for a in plain]
        true = offer(variant(), steps.reshape(1, -1, 1, 1), x[None], inventory[None], mixed[0])
        meaning = "the reward and the transition are affine in the control between the kinks"
        expect("linear", meaning, mixed, true)
