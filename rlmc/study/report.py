"""Run a notebook, and turn it into one self-contained HTML page beside the files that it saves."""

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
    """Run a bundled notebook, and write report.html into `folder`.

    The files that the notebook saves in its `report_dir` go there too. Earlier files are replaced
    only if the run succeeds.
    """
    executor = Executor(cell_timeout=0)
    source = bundled() / "notebooks" / f"{notebook}.ipynb"
    with executor.catching_signals(), staging(folder) as staged, Progress("Report") as progress:
        executed = staged / "executed.ipynb"
        given = {**parameters, "report_dir": str(staged)}
        try:
            executor.execute(source, executed, given, progress.report)
        except StudyError as error:
            raise StudyError(f"{error}\nNothing in {folder} has changed.", error.status) from None
        # The first cell tells a user of JupyterLab how to run the notebook, so it is left out.
        cells = nbformat.read(executed, as_version=4).cells[1:]
        executed.unlink()
        text = page(title, list(map(_html, cells)))
        (staged / "report.html").write_text(text, encoding="utf-8", errors="replace")


def _html(cell: nbformat.NotebookNode) -> str:
    """Return a Markdown cell's text, or a code cell's pictures and HTML outputs, as HTML."""
    if cell.cell_type == "markdown":
        return str(mistune.create_markdown()(cell.source))
    shown = [output.data for output in cell.get("outputs", []) if "data" in output]
    return "\n".join(
        image(data["image/png"].strip()) if "image/png" in data else data.get("text/html", "")
        for data in shown
    )
