"""Turn an executed notebook into a page of the book: collapse long code, and mark captions."""

import re
from collections.abc import Callable
from typing import Any

# A cell with one of these tags is collapsed behind "Show ...".
COLLAPSED = {
    "parameters": "the parameters",
    "injected-parameters": "the parameters",
    "imports": "the imports",
    "solution": "the solution's code",
}
CAPTION = re.compile(r"\*\*(Figure|Table) [\w.]+\*\*")

Cell = dict[str, Any]


def as_page(notebook: dict[str, Any], rewrite: Callable[[str], str]) -> dict[str, Any]:
    """Return the notebook as the book shows it. Its cells are changed in place.

    `rewrite` is applied to all Markdown, whether an author wrote it or a cell displayed it.
    """
    cells = notebook["cells"]
    if any("injected-parameters" in _tags(cell) for cell in cells):
        cells = [cell for cell in cells if "parameters" not in _tags(cell)]  # The run replaced it.
    for cell in cells:
        if cell["cell_type"] == "markdown":
            cell["source"] = rewrite("".join(cell["source"]))
        elif cell["cell_type"] == "code":
            _collapse(cell)
            for output in cell["outputs"]:
                data = output.get("data", {})
                if "text/markdown" in data:
                    data["text/markdown"] = _marked(rewrite("".join(data["text/markdown"])))
    return notebook | {"cells": cells}


def _tags(cell: Cell) -> list[str]:
    return cell["metadata"].get("tags", [])


def _collapse(cell: Cell) -> None:
    """Hide a code cell behind a "Show ..." button if it has one of the tags in `COLLAPSED`."""
    for tag, what in COLLAPSED.items():
        if tag in _tags(cell):
            prompts = {"code_prompt_show": f"Show {what}", "code_prompt_hide": f"Hide {what}"}
            cell["metadata"] = {"tags": ["hide-input", tag], "mystnb": prompts}
            return


def _marked(markdown: str) -> str:
    """Give a caption the class figure-caption or table-caption, which style.css formats."""
    if caption := CAPTION.match(markdown):
        return f"````{{container}} {caption[1].lower()}-caption\n{markdown}\n````"
    return markdown
