"""Runs a notebook, and turns it into one self-contained page beside the files that it saves."""

from collections.abc import Mapping
from pathlib import Path

import mistune
import nbformat

from rlmc.study.errors import StudyError
from rlmc.study.location import bundled
from rlmc.study.runner.execute import Executor
from rlmc.study.runner.progress import Progress
from rlmc.support.atomic import staging
from rlmc.support.pages import image, page


def write(notebook: str, parameters: Mapping[str, object], title: str, folder: Path) -> None:
    """Write report.html, and what the bundled notebook saves in its `report_dir`, into `folder`.

    Earlier files are replaced only if the run succeeds.
    """
    executor, source = Executor(cell_timeout=0), bundled() / "notebooks" / f"{notebook}.ipynb"
    with executor.catching_signals(), staging(folder) as staged, Progress("Report") as progress:
        executed, given = staged / "executed.ipynb", {**parameters, "report_dir": str(staged)}
        try:
            executor.execute(source, executed, given, progress.report)
        except StudyError as error:
            raise StudyError(f"{error}\nNothing in {folder} has changed.", error.status) from None
        _for_jupyterlab_users, *cells = nbformat.read(executed, as_version=4).cells
        executed.unlink()
        text = page(title, list(map(_html, cells)))
        (staged / "report.html").write_text(text, encoding="utf-8", errors="replace")


def _html(cell: nbformat.NotebookNode) -> str:
    if cell.cell_type == "markdown":
        return str(mistune.create_markdown()(cell.source))
    shown = [output.data for output in cell.get("outputs", []) if "data" in output]
    return "\n".join(
        image(data["image/png"].strip()) if "image/png" in data else data.get("text/html", "")
        for data in shown
    )
