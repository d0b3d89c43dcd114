"""The pages of the API reference, made from each package's `__all__`."""

import inspect
import re
from abc import ABC
from collections.abc import Iterator
from importlib import import_module
from typing import get_args

PACKAGES = ["rlmc", "rlmc.models", "rlmc.market", "rlmc.study"]
# Only classes from these packages are listed as results. Other classes are internal to the solvers.
RESULT_HOMES = ("rlmc.battery.", "rlmc.readers.", "rlmc.storage.", "rlmc.study.", "rlmc.valuation.")
RESULTS = """\
What the public functions and methods return. Their attributes stay supported, but the modules that
hold these classes may change, so do not import them.
"""


def pages() -> dict[str, str]:
    """Return the reStructuredText of each page, by its file name."""
    made: dict[str, str] = {}
    exported: list[object] = []
    for package in map(import_module, PACKAGES):
        values = {name: getattr(package, name) for name in package.__all__}
        values = {name: value for name, value in values.items() if not inspect.ismodule(value)}
        text = (
            _heading(package.__name__, "=")
            + f".. automodule:: {package.__name__}\n   :no-members:\n\n"
        )
        for title, directive in (("Functions", "function"), ("Classes", "class"), ("Data", "data")):
            names = sorted(name for name, value in values.items() if _kind(value) == directive)
            if names:
                text += _heading(title, "-")
                text += "".join(_entry(name, values[name]) for name in names)
        made[f"api/{package.__name__}.rst"] = text
        exported += values.values()
    entries = map(_result_entry, _results(exported))
    made["api/results.rst"] = _heading("Result classes", "=") + RESULTS + "\n" + "".join(entries)
    return made


def _heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}\n\n"


def _kind(value: object) -> str:
    if inspect.isclass(value):
        return "class"
    return "function" if callable(value) else "data"


def _entry(name: str, value: object) -> str:
    """Return the directive that documents one public function, class or constant."""
    if not callable(value):
        return f".. data:: {name}\n\n   ``{value}``\n\n"
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n\n"
    text = f".. autoclass:: {name}\n"
    if value.__base__ not in (object, tuple, ABC):
        text += "   :show-inheritance:\n"
    if not issubclass(value, Warning) and (arguments := inspect.signature(value).parameters):
        text += f"   :exclude-members: {', '.join(arguments)}\n"  # The signature has them.
    return text + "\n"


def _result_entry(kind: type) -> str:
    """Return the directive for a result class. It has no signature, as users never build one."""
    return (
        f".. currentmodule:: {kind.__module__}\n\n"
        f".. autoclass:: {kind.__name__}()\n   :inherited-members: tuple\n\n"
    )


def _results(exported: list[object]) -> list[type]:
    """Return the classes that the public API returns, and those that these return or hold."""
    found: list[type] = []
    waiting = [hint for value in exported for hint in _returns(value)]
    while waiting:
        hint = waiting.pop()
        if not (inspect.isclass(hint) and hint.__module__.startswith(RESULT_HOMES)):
            continue
        if not any(hint is known for known in (*exported, *found)):
            found.append(hint)
            waiting += _returns(hint)
            for name, held in inspect.get_annotations(hint).items():
                if not name.startswith("_"):
                    waiting += _resolved(held, hint)
    return sorted(found, key=lambda kind: kind.__name__)


def _returns(value: object) -> Iterator[object]:
    """Yield the return type of a function, or those of a class's public methods and operators."""
    if inspect.isclass(value):
        for name, method in inspect.getmembers(value, inspect.isfunction):
            if not name.startswith("_") or name.endswith("__"):
                yield from _returns(method)
    elif callable(value):
        function = inspect.unwrap(value)
        yield from _resolved(inspect.get_annotations(function).get("return"), function)


def _resolved(hint: object, owner: object) -> list[object]:
    """Return the types that a type hint mentions, including those nested in it.

    A quoted hint is looked up word by word in the module of `owner`, because it may use names that
    exist only for type checkers. Those names give None.
    """
    if not isinstance(hint, str):
        return [hint, *(inner for part in get_args(hint) for inner in _resolved(part, owner))]
    return [getattr(inspect.getmodule(owner), word, None) for word in re.findall(r"\w+", hint)]
