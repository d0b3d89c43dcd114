"""Make an executed notebook fit to commit: small, and with no trace of the machine or the run."""

import base64
import io
import os
import posixpath
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from papermill.translators import PythonTranslator
from PIL import Image

from rlmc.study.runner.manifest import portable
from rlmc.study.runner.plan import Job

FOLDER = "executed"
_COLOURS = 256  # The most that a PNG's palette holds. A palette cuts the size to a third.
_KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
_CELL_METADATA = ("tags", "jupyter")  # The keys that an author sets. Others describe the run.
_WIDGET = "application/vnd.jupyter.widget-view+json"
# The target of a relative Markdown link, without its anchor.
_LINK = re.compile(r"(?<=\]\()(?![a-zA-Z][\w+.-]*:|[#/<])[^)#\s]+")
# Python prints `FILE:LINE: CATEGORY: TEXT`, and then the line of source, indented.
_WARNING = re.compile(r"^.*?:\d+: (\w+: .*(?:\n(?!  |.*?:\d+: \w+: ).+)*)", re.MULTILINE)


def text(executed: Path, job: Job, staged: Path) -> str:
    """Return the JSON of a tidied copy of the notebook at `executed`.

    `staged` is the folder into which the job wrote its results. Its path is removed from the
    outputs.
    """
    notebook = nbformat.read(executed, as_version=4)
    notebook.metadata = {"kernelspec": _KERNEL, "language_info": {"name": "python"}}
    notebook.nbformat_minor = max(notebook.nbformat_minor, 5)  # Format 4.5 introduced cell ids.
    machine_paths = _machine_paths(job, staged)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {k: v for k in _CELL_METADATA if (v := cell.metadata.get(k))}
        if cell.cell_type == "markdown":
            cell.source = _LINK.sub(lambda link: _relinked(link[0], job), cell.source)
        if "injected-parameters" in cell.metadata.get("tags", []):
            values = {name: portable(value) for name, value in job.parameters.items()}
            cell.source = PythonTranslator.codify(values | {"output_dir": ""}).rstrip()
        if cell.cell_type == "code":
            outputs = (_tidied(output, machine_paths) for output in _join_streams(cell.outputs))
            cell.outputs = [output for output in outputs if output]
    nbformat.validate(notebook)
    return f"{nbformat.writes(notebook)}\n"


def _relinked(link: str, job: Job) -> str:
    """Return a notebook's relative link, rewritten to work from the folder of executed notebooks.

    The link is unchanged if it names a notebook in the same folder, or if the new path would lead
    into or out of the study.
    """
    if link.endswith(".ipynb") and not posixpath.dirname(link):
        return link
    target = Path(os.path.normpath(job.notebook.parent / link))
    if target.is_relative_to(job.root / "outputs"):  # Link to this run's own results.
        return f"../{target.relative_to(job.root / 'outputs').as_posix()}"
    if job.folder.is_relative_to(job.root) and target.is_relative_to(job.root):
        return Path(os.path.relpath(target, job.folder / FOLDER)).as_posix()
    return link


def _machine_paths(job: Job, staged: Path) -> re.Pattern[str]:
    """Return a pattern for the folders of this machine that a path in an output may start with."""
    texts = [value for value in job.parameters.values() if isinstance(value, str)]
    inputs = [Path(value).parent for value in texts if Path(value).is_absolute()]
    folders = [staged, job.folder, job.root, Path.cwd(), Path.home(), Path(sys.prefix), *inputs]
    folders += [Path(sys.base_prefix), Path(tempfile.gettempdir())]
    names = sorted({str(f) for f in folders if f != f.parent}, key=len, reverse=True)
    return re.compile(rf"(?<![\w./\\-])(?:{'|'.join(map(re.escape, names))})(?![\w-])")


def _join_streams(outputs: list[Any]) -> list[Any]:
    """Join consecutive pieces of printed text, which a kernel splits differently in every run."""
    joined: list[Any] = []
    for output in outputs:
        if joined and output.output_type == "stream" and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _tidied(output: Any, machine_paths: re.Pattern[str]) -> Any:
    """Return a cell's output without paths of this machine, or None if it is not worth keeping.

    Live widgets are dropped, and so is everything on standard error except warnings.
    """
    if output.output_type == "stream":
        if output.name == "stderr":
            output.text = "".join(f"{found}\n" for found in _warnings(output.text))
        output.text = machine_paths.sub(".", output.text)
        return output if output.text else None
    if output.output_type == "error":  # The cell is meant to fail.
        output.evalue = machine_paths.sub(".", output.evalue)
        output.traceback = [f"{output.ename}: {output.evalue}"]
        return output
    data = output.data
    if data.pop(_WIDGET, None) is not None and set(data) <= {"text/plain"}:
        return None
    for kind in data:
        if kind.startswith("text/"):
            data[kind] = _without_random_names(machine_paths.sub(".", data[kind]))
    if "image/png" in data:
        data["image/png"] = _smaller_png(data["image/png"])
    return output


def _warnings(stream: str) -> list[str]:
    """Return the warnings in a standard error stream, without their files and lines of source."""
    # A cleared progress bar leaves the cursor at the start of its line, where a warning may follow.
    lines = (line.rpartition("\r")[2] for line in stream.replace("\r\n", "\n").split("\n"))
    plain = (line for line in lines if not line.startswith("rlmc: compiling"))
    return _WARNING.findall("\n".join(plain))


def _without_random_names(shown: str) -> str:
    """Remove objects' memory addresses, and the random id that pandas gives a styled table."""
    shown = re.sub(r" at 0x[0-9a-fA-F]+>", ">", shown)
    if "<style" in shown and re.search(r"#T_[0-9a-f]{5}", shown):  # Its CSS uses the name.
        return shown
    return re.sub(r' id="T_[0-9a-f]{5}\w*"', "", shown)


def _smaller_png(png_in_base64: str) -> str:
    """Return the picture on white with a palette of 256 colours, unless that makes it larger."""
    with Image.open(io.BytesIO(base64.b64decode(png_in_base64))) as image:
        page = Image.new("RGBA", image.size, "white")
        flat = Image.alpha_composite(page, image.convert("RGBA")).convert("RGB")
    # Of Pillow's methods, this one keeps a thin line's colour and leaves white as it is.
    reduced = flat.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    file = io.BytesIO()
    reduced.save(file, "png", optimize=True)
    return min(base64.b64encode(file.getvalue()).decode(), png_in_base64.strip(), key=len)
