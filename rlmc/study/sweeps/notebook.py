"""Read the notebook of a sweep once, so that editing it meanwhile cannot affect the runs."""

import ast
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rlmc.study.runner.parameters import read_defaults

# The methods of `Outputs` that save a table. Each takes its name as the second argument.
SAVING_METHODS = ("table", "show_table", "show_verdicts")


@dataclass(frozen=True)
class Notebook:
    """A snapshot of a notebook: its name, default parameters and cells."""

    name: str
    defaults: dict[str, Any]  # Without `output_dir`, which the sweep sets.
    content: bytes  # Only the cells' sources and tags, so that new outputs do not change it.
    code: str  # All its code cells, joined.

    @classmethod
    def read(cls, path: Path) -> Self:
        defaults = read_defaults(path)
        del defaults["output_dir"]
        cells = [_bare(cell) for cell in json.loads(path.read_bytes())["cells"]]
        whole = {"cells": cells, "metadata": {}, "nbformat": 4, "nbformat_minor": 4}
        code = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "code")
        return cls(path.stem, defaults, json.dumps(whole).encode(), code)

    def tables(self) -> list[str]:
        """Return the names of the tables that the code saves.

        The list is empty if any name is computed or the code cannot be parsed, since then only a
        run can tell them all.
        """
        try:
            nodes = ast.walk(ast.parse(self.code))
        except SyntaxError:  # It may use IPython's magics.
            return []
        names = []
        for node in nodes:
            match node:
                case ast.Call(ast.Attribute(_, method), [_, ast.Constant(str(name)), *_]) if (
                    method in SAVING_METHODS
                ):
                    names.append(name)
                case ast.Call(ast.Attribute(_, method)) if method in SAVING_METHODS:
                    return []
        return names


def _bare(cell: dict[str, Any]) -> dict[str, Any]:
    """Return a cell with its source and tags, but no outputs or other metadata."""
    bare = {
        "cell_type": cell.get("cell_type", "code"),
        "source": "".join(cell.get("source", "")),
        "metadata": {"tags": cell["metadata"].get("tags", [])},
    }
    if bare["cell_type"] == "code":
        bare |= {"outputs": [], "execution_count": None}
    return bare
