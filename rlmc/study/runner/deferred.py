"""Hold a notebook's results back until its kernel ends, when another program runs it.

Papermill does not tell a notebook that it is over. But it stops at the first cell that fails, and
then lets the kernel exit, so a kernel that exits after a good cell has run them all.
"""

import atexit
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from rlmc.study import records
from rlmc.support.atomic import StagingFolder

# Set for the kernels of rlmc's own commands, which stage the results and then kill the kernel.
STAGED_BY_RLMC = "RLMC_STAGED"

_held: dict[tuple[Path, str], StagingFolder] = {}


def folder_for(folder: Path, notebook: str) -> Path:
    """Where to write: `folder`, or a stage in it if a failure could cost earlier results."""
    shell = _unattended_shell()
    if shell is None or notebook not in records.load_all(folder):
        return folder
    if abandoned := _held.pop((folder, notebook), None):
        abandoned.discard()
    else:
        atexit.register(partial(_finish, shell, folder, notebook))
    stage = _held[folder, notebook] = StagingFolder(folder)
    return stage.files


def _unattended_shell() -> Any:
    """IPython's shell, if this is a kernel whose cells come from a program and not a person."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython and STAGED_BY_RLMC not in os.environ else None
    if shell is None or not hasattr(getattr(shell, "kernel", None), "get_parent"):
        return None
    request = shell.kernel.get_parent("shell").get("content", {})
    return shell if request.get("allow_stdin") is False else None


def _finish(shell: Any, folder: Path, notebook: str) -> None:
    with _held.pop((folder, notebook)) as stage:
        record = records.load_all(stage.files).get(notebook)
        if record and shell.last_execution_succeeded:
            try:
                stage.publish(records.obsolete(record, folder))
            except OSError as error:  # The kernel's own streams lead nowhere by now.
                os.write(2, f"rlmc: {error}\n".encode(errors="backslashreplace"))
