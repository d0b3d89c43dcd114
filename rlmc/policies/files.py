"""Policy files: a NumPy .npz archive of plain arrays and a JSON header. No pickle, no code.

A file has `header` (JSON), `tables`, `region` if the policy has one, `family<n>.<field>` for the
families of functions, and `probe.*`: sample states with what the problem's functions returned
there, by which `load` recognises the problem.

Format 2 lets splines grow and turn from step to step, and lets `plan`, a store's inventories,
stand in place of the tables. Its stores may use both sides of a hole, and have gas days. A
policy of cuts has `cuts.*` in their place; see `cut_files`.
"""

import json
import zipfile
import zlib
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rlmc.bases.boxes import Boxes
from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bases.own_functions import Functions, OwnFamily
from rlmc.bases.polynomials import Monomials
from rlmc.bases.splines import Splines
from rlmc.models import microgrid_basis
from rlmc.models.recipes import MODELS
from rlmc.models.stores import from_format_1
from rlmc.policies.policy import Policy, check_policy
from rlmc.policies.rules import PlanRule, TableRule
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.problems.dynamics import StateTable
from rlmc.problems.problem import Problem
from rlmc.sddp import rule_files
from rlmc.sddp.nodes import ChainStates
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.support.arrays import Array
from rlmc.support.atomic import replacing

FORMAT, VERSION = "rlmc policy", 2
FACTS = ("solver", "seed", "seconds", "decisions", "broken")
OWN = "custom"  # the kind of a family that is the user's code
OF_THE_CHAIN = "states"  # and of one that the problem's process gives
PROBE_POINTS = 5

Stored = TableRule | PlanRule | CutRule


class Kind(NamedTuple):
    """A family that a file can hold, and its attribute that has a row for each function."""

    family: type
    per_function: str


KINDS = {
    "monomials": Kind(Monomials, "powers"),
    "boxes": Kind(Boxes, "degrees"),
    "grid": Kind(Grid, "nodes"),
    "splines": Kind(Splines, "terms"),
}


def save(policy: Policy, path: str | PathLike[str]) -> None:
    """Write a policy to `path`, atomically. A file holds no code; see `load`."""
    check_policy(policy)
    rule = policy.rule
    if not isinstance(rule, Stored):
        raise TypeError(
            f"This policy decides by your own code, a {type(rule).__name__}, which a file cannot "
            "hold. Keep the solver and its seed, and solve again."
        )
    families, kind_of = _families(rule), {kind.family: name for name, kind in KINDS.items()}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "model": policy.problem.recipe,
        "basis": policy.basis and policy.basis.recipe,
        "families": [(kind_of | {ChainStates: OF_THE_CHAIN}).get(type(f), OWN) for f in families],
        "later": isinstance(rule, TableRule) and rule.later,
        **{name: getattr(policy, name) for name in FACTS},
    }
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
    if isinstance(rule, CutRule):
        arrays |= {f"cuts.{name}": array for name, array in rule_files.arrays_of(rule).items()}
    else:
        arrays |= {"tables": rule.tables} if isinstance(rule, TableRule) else {"plan": rule.plan}
    if policy.region is not None:
        arrays["region"] = policy.region
    for n, family in enumerate(families):
        if type(family) in kind_of:
            names = [field.name for field in fields(KINDS[kind_of[type(family)]].family)]
            arrays |= {f"family{n}.{name}": getattr(family, name) for name in names}
    steps, factors, inventory = policy.problem.probe(PROBE_POINTS)
    probe = {"steps": steps.ravel(), "factors": factors[:, None], "inventory": inventory[:, None]}
    probe |= _answers(policy.problem, families, _states_of(probe))
    arrays |= {f"probe.{name}": array for name, array in probe.items()}
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def load(
    path: str | PathLike[str], problem: Problem | None = None, basis: Functions | None = None
) -> Policy:
    """Read a policy that `save` wrote.

    A problem from `rlmc.models` is rebuilt from its parameters. Your own `problem`, and your own
    `Functions` basis, are code: pass them again. They are checked against the saved ones.
    """
    header, arrays = _read(Path(path))
    try:
        facts, later = {name: header[name] for name in FACTS}, header["later"]
        cuts = _group(arrays, "cuts.")
        stored = {} if cuts or "plan" in arrays else _stored_families(header["families"], arrays)
        probe = _group(arrays, "probe.")
        states, basis_has_recipe = _states_of(probe), bool(header["basis"])
        if problem is None and header["model"] is not None:
            model, arguments = header["model"]
            if (header["version"], model) == (1, "storage"):
                arguments = from_format_1(arguments)
            problem = MODELS[model](**arguments)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise _damaged(path, f"a part is missing or wrong: {error}") from None
    if problem is None:
        raise ValueError(f"{path} was fitted to your own problem. Pass it: load(path, problem).")
    if OF_THE_CHAIN in header["families"]:
        if not isinstance(problem.process, MarkovChain):
            raise _another_problem(path, "processes")
        stored[0] = ChainStates.of(problem.process, problem.steps)
    if len(stored) < len(header["families"]):
        basis = basis or (microgrid_basis(problem) if basis_has_recipe else None)
        if basis is None:
            raise ValueError(f"{path} uses your own functions. Pass them: load(path, basis=...).")
        stored = {**dict(enumerate(basis.own_families())), **stored}

    families = tuple(stored[n] for n in sorted(stored))
    rule: Stored
    if cuts:
        if difference := _difference(problem, (), states, probe):
            raise _another_problem(path, difference)
        try:
            rule = rule_files.rule_of(problem, cuts)
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise _damaged(path, f"a part is missing or wrong: {error}") from None
    else:
        is_plan = "plan" in arrays
        rule = (
            PlanRule(problem, arrays["plan"])
            if is_plan
            else TableRule(problem, families, arrays["tables"], later)
        )
        if not _has_the_steps(rule):
            raise _another_problem(path, "steps or dimensions")
        if difference := _difference(problem, families, states, probe):
            raise _another_problem(path, difference)
    return Policy(problem=problem, **facts, rule=rule, region=arrays.get("region"), basis=basis)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    unreadable = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError)
    malformed = (KeyError, TypeError, ValueError, AttributeError)
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if (name := archive.testzip()) is not None:
                    raise ValueError(f"the checksum of {name} is wrong")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False))
            header = json.loads(arrays.pop("header").item())
            if header["format"] != FORMAT or not isinstance(header["version"], int):
                raise ValueError("it has another format")
        except unreadable + malformed as error:
            raise _damaged(path, str(error)) from None
    if header["version"] > VERSION:
        raise ValueError(
            f"{path} has policy format {header['version']}, and this rlmc reads up to {VERSION}. "
            "Upgrade rlmc."
        )
    if header["version"] == 1 and "family0.directions" in arrays:  # fixed splines that do not grow
        directions = arrays["family0.directions"] = arrays["family0.directions"][None]
        arrays["family0.growth"] = np.zeros((1, *directions.shape[-1:]))
    return header, arrays


def _damaged(path: str | PathLike[str], cause: str) -> ValueError:
    return ValueError(
        f"{path} is damaged or is not an rlmc policy file ({cause}). Restore it from a copy, or "
        "solve and save again."
    )


def _another_problem(path: str | PathLike[str], difference: str) -> ValueError:
    return ValueError(
        f"{path} was fitted to another problem or basis: the {difference} differ. Pass the "
        "original, or solve this problem anew."
    )


def _stored_families(kinds: list[str], arrays: dict[str, Array]) -> dict[int, Family]:
    """By their place. Kernels do not check their indices, so the sizes are checked here."""
    tables, found = arrays["tables"], {}
    for n, (name, size) in enumerate(zip(kinds, tables.shape[:0:-1], strict=True)):
        if name not in (OWN, OF_THE_CHAIN):
            found[n] = KINDS[name].family(**_group(arrays, f"family{n}."))
            if len(getattr(found[n], KINDS[name].per_function)) != size:
                raise ValueError("the coefficients do not match the basis")
    if tables.dtype != float or not np.isfinite(tables).all():
        raise ValueError("the coefficients are not finite numbers")
    return found


def _families(rule: Stored) -> tuple[Family, ...]:
    return rule.families if isinstance(rule, TableRule) else ()


def _group(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _states_of(probe: dict[str, Array]) -> StateTable:
    """The format's states have the axes (steps, 1, points)."""
    return StateTable(probe["steps"].reshape(-1, 1, 1), probe["factors"], probe["inventory"])


def _answers(
    problem: Problem, families: tuple[Family, ...], states: StateTable
) -> dict[str, Array]:
    """What the problem and the user's basis say at the probe's states."""
    steps = states.step.ravel().tolist()
    answers = {
        "capacities": problem.capacity,
        "limits": np.stack([problem.lowest, problem.highest], axis=1),
    }
    if isinstance(problem, LinearProblem):
        answers |= rule_files.answers(problem)
    else:
        controls, moves, rewards = problem.dynamics.candidates(states)
        whole = (len(rewards), *states.factors.shape[:-1])
        answers["controls"] = np.broadcast_to(controls, (*whole, controls.shape[-1]))
        answers["transitions"] = np.broadcast_to(moves, (*whole, moves.shape[-1]))
        answers["rewards"] = np.broadcast_to(rewards, whole)
    answers["terminal rewards"] = problem.dynamics.terminal_reward(states.factors, states.inventory)
    if isinstance(problem.process, MarkovChain):
        ways = map(problem.process.move, range(problem.steps))
        answers["processes"] = np.concatenate([part.ravel() for way in ways for part in way])
    if isinstance(problem.process, Autoregression):
        laws = map(problem.process.law, steps)
        parts = [a for law in laws for a in (law.slope, law.weights, law.shifts, law.covariances)]
        answers["processes"] = np.concatenate([part.ravel() for part in parts])
    at_last_step = states.factors[-1, 0], states.inventory[-1, 0]
    for n, (family, points) in enumerate(zip(families, at_last_step, strict=False)):
        if isinstance(family, OwnFamily):
            answers[f"basis functions{n}"] = family.values(steps[-1], points)
    return answers


def _has_the_steps(rule: TableRule | PlanRule) -> bool:
    if isinstance(rule, PlanRule):
        return rule.plan.shape == (rule.problem.steps + 1,)
    return (len(rule.tables), rule.tables.ndim - 1) == (rule.problem.steps, len(rule.families))


def _difference(
    problem: Problem, families: tuple[Family, ...], states: StateTable, probe: dict[str, Array]
) -> str | None:
    """What the problem or the basis answers otherwise than the saved one did, if anything."""
    sizes = states.step.max() + 1, states.factors.shape[-1], states.inventory.shape[-1]
    if sizes != (problem.steps, len(problem.process.start), len(problem.capacity)):
        return "steps or dimensions"
    answers = _answers(problem, families, states)
    for name, then in probe.items():
        is_answer = name not in ("steps", "factors", "inventory")
        if is_answer and not (name in answers and _alike(then, answers[name])):
            return name.rstrip("012")
    return None


def _alike(a: Array, b: Array) -> bool:
    size = np.abs(a[np.isfinite(a)]).max(initial=0.0)
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=1e-12 * size)
