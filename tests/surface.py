"""Lists what users can rely on. `python -m tests.surface` prints it, to store at a release."""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module

import rlmc
from rlmc import cli
from rlmc.study.runner.parameters import read_defaults

PACKAGES = ["rlmc", "rlmc.models", "rlmc.market", "rlmc.study"]
TINY_STORE = {
    "calendar": {"first": "2025-04-01", "steps": 2},
    "store": {"capacity": 1, "inject": 1, "withdraw": 1},
    "price": {"forward": 1},
}


def arguments(function):
    """Each public argument as `name`, `name=default`, or with `*` in front if keyword-only."""
    listed = []
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self" or name.startswith("_"):
            continue
        mark = {parameter.KEYWORD_ONLY: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r:.60}"
        listed.append(mark + name + default)
    return listed


def members(kind):
    """A class's public methods with their arguments, and its attributes with none."""
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    found = {}
    for name in sorted({*dir(kind), *fields} - set(dir(Exception))):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            found[name] = arguments(member) if inspect.isfunction(member) else []
    return found


def returned_classes():
    """What the public functions return, by the name under which the list knows it."""
    store = rlmc.market.value_store(TINY_STORE)
    claim = rlmc.study.Outputs("", "notebook").claim(
        "", section="1", paper=0, ours=0, rule="within"
    )
    results = [store, store.lower, store.upper, store.lower - store.lower, claim]
    results.append(rlmc.certify(store.policy, 2, bound_paths=2))
    kinds = [type(result) for result in results]
    for function in (rlmc.market.backtest, rlmc.market.read_prices):
        kinds.append(inspect.get_annotations(inspect.unwrap(function), eval_str=True)["return"])
    return {kind.__name__: kind for kind in kinds}


def commands():
    (group,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"rlmc {name}": [
            f"*{flag}={action.default}" if action.option_strings else action.dest
            for action in parser._actions
            for flag in action.option_strings or [None]
        ]
        for name, parser in group.choices.items()
    }


def notebooks():
    files = sorted(rlmc.study.folder().glob("notebooks/*.ipynb"))
    return {file.name: [f"*{name}=" for name in read_defaults(file)] for file in files}


def surface():
    """Every name, with the arguments that it takes."""
    found, classes = {}, returned_classes()
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value, full_name = getattr(package, name), f"{package.__name__}.{name}"
            is_warning = inspect.isclass(value) and issubclass(value, Warning)
            found[full_name] = arguments(value) if callable(value) and not is_warning else []
            if inspect.isclass(value):
                classes[full_name] = value
    for name, kind in classes.items():
        found |= {f"{name}.{member}": taken for member, taken in members(kind).items()}
    return found | commands() | notebooks()


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(taken)}" for name, taken in surface().items())
    print("{", ",\n".join(lines), "}", sep="\n")
