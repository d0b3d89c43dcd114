"""The pages of the API reference, made from each package's `__all__`."""

import inspect
import re
from abc import ABC
from collections.abc import Iterator
from importlib import import_module
from typing import get_args

PACKAGES = ["rlmc", "rlmc.models", "rlmc.market", "rlmc.study"]
# Classes from other folders are the workings of solvers, and no results.
RESULT_HOMES = ("rlmc.battery.", "rlmc.readers.", "rlmc.storage.", "rlmc.study.", "rlmc.valuation.")
RESULTS = """\
What the public functions and methods return. Their attributes stay supported, but the modules that
hold these classes may change, so do not import them.
"""


def pages() -> dict[str, str]:
    """Each page's reStructuredText, by its file."""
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
    return "class" if inspect.isclass(value) else "function" if callable(value) else "data"


def _entry(name: str, value: object) -> str:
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
    """Users never construct a result, so it has no signature."""
    return (
        f".. currentmodule:: {kind.__module__}\n\n"
        f".. autoclass:: {kind.__name__}()\n   :inherited-members: tuple\n\n"
    )


def _results(exported: list[object]) -> list[type]:
    """The classes that the exported names return, and those that these return or hold."""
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
    """The return type of a function, or those of a class's public methods and operators."""
    if inspect.isclass(value):
        for name, method in inspect.getmembers(value, inspect.isfunction):
            if not name.startswith("_") or name.endswith("__"):
                yield from _returns(method)
    elif callable(value):
        function = inspect.unwrap(value)
        yield from _resolved(inspect.get_annotations(function).get("return"), function)


def _resolved(hint: object, owner: object) -> list[object]:
    """What a hint names. A quoted one may use names that exist only for type checkers."""
    if not isinstance(hint, str):
        return [hint, *(inner for part in get_args(hint) for inner in _resolved(part, owner))]
    return [getattr(inspect.getmodule(owner), word, None) for word in re.findall(r"\w+", hint)]
