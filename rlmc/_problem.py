"""The inventory control problem of the paper's section 2:

    maximise  E[ Σₙ reward(n, Xₙ, Iₙ, uₙ) + terminal(X_N, I_N) ],  Iₙ₊₁ = transition(n, Iₙ, uₙ),

over adapted controls that keep every inventory between 0 and its capacity.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rlmc._menu import check_promises, sample_states
from rlmc._processes import Process
from rlmc.support.checks import Array, count, finite, labels, settle, vector
from rlmc.support.printed import Printed


@dataclass(frozen=True, eq=False)
class Finite:
    """A finite set of controls: B numbers, or B rows of q' numbers.

    A control is admissible where it keeps the inventory within its limits and its reward is not
    `-inf`. Ties go to the one listed first.
    """

    values: Any
    _: KW_ONLY
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        values = finite("values", self.values)
        if values.ndim not in (1, 2) or values.size == 0:
            raise ValueError(f"values must list at least one control, got shape {values.shape}.")
        values = values.reshape(len(values), -1)
        settle(self, values=values, names=labels("names", self.names, "u", values.shape[1]))


@dataclass(frozen=True, eq=False)
class Continuous:
    """Controls in the box [low, high].

    Args:
        low, high: q' numbers each, or functions of (step, factors, inventory) that return
            (M, q'). If both are functions, `names` tells q', which is otherwise 1.
        linear: promises that the reward and the transition are affine in the control between
            `kinks`. One control of one inventory, or two of two, are then maximised exactly.
            Any other case is searched on a grid that is refined around its best point.
        kinks: for a single control, where the reward or transition bends: numbers, or
            functions like `low`.
    """

    low: Any
    high: Any
    _: KW_ONLY
    linear: bool = False
    kinks: Sequence[Any] = ()
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        fixed = {n: getattr(self, n) for n in ("low", "high") if not callable(getattr(self, n))}
        named = 1 if isinstance(self.names, str) else len(self.names)
        size = max([named, 1, *(len(vector(n, v)) for n, v in fixed.items())])
        settle(self, **{n: vector(n, v, size) for n, v in fixed.items()})
        if len(fixed) == 2 and (self.low > self.high).any():
            raise ValueError(f"low must not exceed high, got {self.low} and {self.high}.")
        if len(self.kinks) and (size > 1 or not self.linear):
            raise ValueError("kinks apply to a single control with linear=True; leave them out.")
        kinks = tuple(k if callable(k) else vector("A kink", k, 1) for k in self.kinks)
        settle(self, kinks=kinks, names=labels("names", self.names, "u", size))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Problem(Printed):
    """An inventory control problem, given by NumPy functions over all paths at once.

    The functions get the step (from 0) and arrays with a row per path: factors (M, p),
    inventory (M, q) and control (M, q').

    Args:
        steps: the number of decisions N.
        process: the factors, an `Autoregression` or `Simulated`.
        controls: `Finite` or `Continuous`.
        transition: (step, inventory, control) -> the next inventory, (M, q).
        reward: (step, factors, inventory, control) -> (M,); `-inf` forbids a control.
        terminal: (factors, inventory) -> (M,); nothing by default.
        capacity: the size of each of the q inventories.
        start_inventory: the inventories at step 0.
        band: tighter limits by step, (steps + 1, 2, q): the least and the most inventory.
        inventory_names: the inventories' names in trajectories and polynomial terms.
        details: takes the reward's arguments and returns further columns for trajectories.
        broadcasts: promises that the functions also take arrays with any broadcastable leading
            axes, the step among them (write `factors[..., 0]`). Many steps then take one call.
        additive: promises that the reward, the limits on the control and the change in inventory
            do not depend on the inventory. They are then computed once for all levels.

    Promises only make solvers faster. Each is tested on sample states when the problem is made.
    """

    steps: int
    process: Process
    controls: Finite | Continuous
    transition: Callable[[Any, Array, Array], ArrayLike]
    reward: Callable[[Any, Array, Array, Array], ArrayLike]
    capacity: Any
    start_inventory: Any
    terminal: Callable[[Array, Array], ArrayLike] | None = None
    band: ArrayLike | None = None
    inventory_names: Sequence[str] = ()
    details: Callable[[Any, Array, Array, Array], Mapping[str, ArrayLike]] | None = None
    broadcasts: bool = False
    additive: bool = False
    _limits: Array = field(init=False)
    # Levels of the first inventory that a model wants on the default solver's grid.
    _landmarks: Array | None = field(default=None, init=False)
    # The model and arguments that made this problem. dataclasses.replace() drops it.
    _recipe: tuple[str, dict[str, Any]] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.process, Process):
            raise TypeError(f"process must be Autoregression or Simulated, got {self.process!r}.")
        if not isinstance(self.controls, Finite | Continuous):
            raise TypeError(f"controls must be Finite or Continuous, got {self.controls!r}.")
        for name in ("transition", "reward", "terminal", "details"):
            given = getattr(self, name)
            if not callable(given) and (given is not None or name in ("transition", "reward")):
                raise TypeError(f"{name} must be a function, got {given!r}.")
        capacity = vector("capacity", self.capacity)
        if capacity.min() <= 0:
            raise ValueError(f"capacity must be positive, got {capacity}.")
        settle(
            self,
            steps=count("steps", self.steps),
            capacity=capacity,
            start_inventory=vector("start_inventory", self.start_inventory, len(capacity)),
            inventory_names=labels("inventory_names", self.inventory_names, "i", len(capacity)),
        )
        settle(self, _limits=self._read_band())
        low, high = self._limits[0]
        if (self.start_inventory < low).any() or (self.start_inventory > high).any():
            raise ValueError(
                f"start_inventory must lie between {low} and {high}, got {self.start_inventory}."
            )
        names = [*self.process.names, *self.inventory_names, *self.controls.names]
        if len({*names, "path", "step", "reward"}) != len(names) + 3:
            raise ValueError(
                "Factors, inventories and controls need distinct names other than 'path', 'step' "
                f"and 'reward', got {names}."
            )
        check_promises(self)

    @cached_property
    def _sample(self) -> tuple[Any, Array, Array]:
        """The states at which promises are tested and moves are measured."""
        return sample_states(self, 11)

    def _read_band(self) -> Array:
        shape = (self.steps + 1, 2, len(self.capacity))
        if self.band is None:
            return np.broadcast_to([0 * self.capacity, self.capacity], shape)
        band = finite("band", self.band)
        band = band[..., None] if band.ndim == 2 else band
        if band.shape != shape:
            raise ValueError(f"band must have shape {shape}, got {band.shape}.")
        wrong = (band[:, 0] < 0) | (band[:, 0] > band[:, 1]) | (band[:, 1] > self.capacity)
        if wrong.any():
            step = int(wrong.any(axis=1).argmax())
            raise ValueError(
                f"band needs 0 <= least <= most <= capacity, but at step {step} it runs from "
                f"{band[step, 0]} to {band[step, 1]}."
            )
        return band

    def _rows(self) -> list[tuple[str, str]]:
        controls, (model, given) = self.controls, self._recipe or ("your own", {})
        kind = f"{len(controls.values)} choices" if isinstance(controls, Finite) else "continuous"
        factors = zip(self.process.names, self.process.start, strict=True)
        stores = zip(self.inventory_names, self.start_inventory, self.capacity, strict=True)
        numbers = ", ".join(
            f"{n} {v:.4g}" for n, v in given.items() if type(v) in (int, float) and n != "steps"
        )
        return [
            ("problem", f"{model}, {self.steps:,} steps"),
            ("factors", ", ".join(f"{name} from {start:.4g}" for name, start in factors)),
            (
                "inventories",
                ", ".join(f"{n} from {start:g} of {top:g}" for n, start, top in stores),
            ),
            ("controls", f"{', '.join(controls.names)} ({kind})"),
            *[("parameters", numbers)] * bool(numbers),
        ]

    def __repr__(self) -> str:
        return (
            f"Problem({self._recipe[0] + ': ' if self._recipe else ''}{self.steps} steps; "
            f"factors {', '.join(self.process.names)}; "
            f"inventories {', '.join(self.inventory_names)}; "
            f"{type(self.controls).__name__.lower()} controls {', '.join(self.controls.names)})"
        )
