"""Policy files: a NumPy .npz archive of plain arrays and a JSON header. No pickle, no code.

Format 1 has `header` (JSON), `tables`, `region` if the policy has one, `family<n>.<field>` for the
families of functions, and `probe.*`: sample states with what the problem's functions returned
there, by which `load` recognises the problem.
"""

import json
import zipfile
import zlib
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rlmc import models
from rlmc._bases import Functions
from rlmc._families import Boxes, Custom, Monomials
from rlmc._grid import Grid
from rlmc._menu import menu, sample_states, terminal
from rlmc._policy import Continuation, Policy, check_policy
from rlmc._problem import Problem
from rlmc._processes import Autoregression
from rlmc._splines import Splines
from rlmc.models._recipe import MODELS
from rlmc.support.atomic import replacing
from rlmc.support.checks import Array

FORMAT, VERSION = "rlmc policy", 1
FAMILIES = {"monomials": Monomials, "boxes": Boxes, "grid": Grid, "splines": Splines}
FACTS = ("solver", "seed", "seconds", "decisions", "broken")


def save(policy: Policy, path: str | PathLike[str]) -> None:
    """Write a policy to `path`, atomically. A file holds no code; see `load`."""
    check_policy(policy)
    fit, kinds = policy._fit, {kind: name for name, kind in FAMILIES.items()}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "model": policy.problem._recipe,
        "basis": policy._basis and policy._basis._recipe,
        "families": [kinds.get(type(family), "custom") for family in fit.families],
        "later": fit.later,
        **{name: getattr(policy, name) for name in FACTS},
    }
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header)), "tables": fit.tables}
    if policy._region is not None:
        arrays["region"] = policy._region
    family: Any
    for n, family in enumerate(fit.families):
        if not isinstance(family, Custom):
            arrays |= {
                f"family{n}.{f.name}": getattr(family, f.name) for f in fields(family) if f.init
            }
    states = sample_states(policy.problem, 5)
    arrays |= dict(zip(("probe.steps", "probe.factors", "probe.inventory"), states, strict=True))
    arrays |= {f"probe.{name}": a for name, a in _answers(fit, *states).items()}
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
        recipe, kinds = header["model"], header["families"]
        facts = {name: header[name] for name in FACTS}
        states = [arrays.pop(f"probe.{name}") for name in ("steps", "factors", "inventory")]
        tables, later, basis_recipe = arrays["tables"], header["later"], header["basis"]
        families: list[Any] = [
            None if kind == "custom" else FAMILIES[kind](**_group(arrays, f"family{n}."))
            for n, kind in enumerate(kinds)
        ]
        if problem is None and recipe is not None:
            problem = MODELS[recipe[0]](**recipe[1])
        _check_tables(families, tables)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise _damaged(path, f"a part is missing or wrong: {error}") from None
    if problem is None:
        raise ValueError(f"{path} was fitted to your own problem. Pass it: load(path, problem).")
    if "custom" in kinds:
        basis = basis or (models.microgrid_basis(problem) if basis_recipe else None)
        if basis is None:
            raise ValueError(f"{path} uses your own functions. Pass them: load(path, basis=...).")
        families = [own or given for own, given in zip(families, basis._custom(), strict=False)]
    fit = Continuation(problem, tuple(families), tables, later)

    saved = _group(arrays, "probe.")
    sizes = problem.steps, len(problem.process.start), len(problem.capacity)
    fits = sizes == (len(tables), states[1].shape[-1], states[2].shape[-1]) and None not in families
    answers = _answers(fit, *states) if fits else {}
    for name in saved:
        if name not in answers or not _alike(saved[name], answers[name]):
            raise ValueError(
                f"{path} was fitted to another problem or basis: the "
                f"{name.rstrip('012') if fits else 'steps or dimensions'} differ. Pass the "
                "original, or solve this problem anew."
            )
    return Policy(problem=problem, **facts, _fit=fit, _region=arrays.get("region"), _basis=basis)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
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
        except (
            *(zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError),
            *(KeyError, TypeError, ValueError, AttributeError),
        ) as error:
            raise _damaged(path, str(error)) from None
    if header["version"] > VERSION:
        raise ValueError(
            f"{path} has policy format {header['version']}, and this rlmc reads up to {VERSION}. "
            "Upgrade rlmc."
        )
    return header, arrays


def _damaged(path: Any, cause: str) -> ValueError:
    return ValueError(
        f"{path} is damaged or is not an rlmc policy file ({cause}). Restore it from a copy, or "
        "solve and save again."
    )


def _check_tables(families: list[Any], tables: Array) -> None:
    """Kernels do not check their indices, so the sizes must agree before one runs."""
    rows = {Monomials: "powers", Boxes: "degrees", Grid: "nodes", Splines: "terms"}
    for family, size in zip(families, tables.shape[:0:-1], strict=True):
        if family is not None and len(getattr(family, rows[type(family)])) != size:
            raise ValueError("the coefficients do not match the basis")
    if tables.dtype != float or not np.isfinite(tables).all():
        raise ValueError("the coefficients are not finite numbers")


def _group(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _answers(fit: Continuation, steps: Any, x: Array, inventory: Array) -> dict[str, Array]:
    """What the problem and the user's basis say at the sample states."""
    problem = fit.problem
    offered = menu(problem, steps, x, inventory)
    lead = (len(offered.rewards), *x.shape[:3])
    answers = {
        "capacities": problem.capacity,
        "limits": problem._limits,
        "controls": np.broadcast_to(offered.controls, (*lead, offered.controls.shape[-1])),
        "transitions": np.broadcast_to(offered.moves, (*lead, offered.moves.shape[-1])),
        "rewards": np.broadcast_to(offered.rewards, lead),
        "terminal rewards": terminal(problem, x, inventory),
    }
    if isinstance(problem.process, Autoregression):
        laws = [problem.process._law(int(n)) for n in steps]
        parts = [a for law in laws for a in (law.slope, law.weights, law.shifts, law.covariances)]
        answers["processes"] = np.concatenate([a.ravel() for a in parts])
    for n, (family, points) in enumerate(zip(fit.families, (x, inventory), strict=False)):
        if isinstance(family, Custom):
            answers[f"basis functions{n}"] = family.values(int(steps[-1]), points[-1, 0])
    return answers


def _alike(a: Array, b: Array) -> bool:
    size = np.abs(a[np.isfinite(a)]).max(initial=0.0)
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=1e-12 * size)
