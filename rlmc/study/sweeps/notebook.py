"""What a sweep needs of a notebook, read once so that a later edit cannot reach its runs."""

import ast
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rlmc.study.runner.parameters import read_defaults


@dataclass(frozen=True)
class Notebook:
    name: str
    defaults: dict[str, Any]
    content: bytes  # The cells alone: saving the notebook with new outputs does not change it.
    code: str

    @classmethod
    def read(cls, path: Path) -> Self:
        defaults = read_defaults(path)
        cells = [_bare(cell) for cell in json.loads(path.read_bytes())["cells"]]
        whole = {"cells": cells, "metadata": {}, "nbformat": 4, "nbformat_minor": 4}
        code = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "code")
        return cls(path.stem, defaults, json.dumps(whole).encode(), code)

    def tables(self) -> list[str]:
        """The names in its calls of `Outputs.table`, or none if only a run can tell them all."""
        try:
            nodes = ast.walk(ast.parse(self.code))
        except SyntaxError:  # IPython's magics, for one.
            return []
        names = []
        for node in nodes:
            match node:
                case ast.Call(ast.Attribute(_, "table"), [_, ast.Constant(str(name)), *_]):
                    names.append(name)
                case ast.Call(ast.Attribute(_, "table")):
                    return []
        return names


def _bare(cell: dict[str, Any]) -> dict[str, Any]:
    kind = cell.get("cell_type", "code")
    return {
        "cell_type": kind,
        "source": "".join(cell.get("source", "")),
        "metadata": {"tags": cell["metadata"].get("tags", [])},
        **({"outputs": [], "execution_count": None} if kind == "code" else {}),
    }
