"""Hold back a notebook's results until its kernel exits, when papermill or nbconvert runs it.

papermill does not tell a notebook that the run is over. But it stops at the first cell that fails,
and then lets the kernel exit. So if a kernel exits after a successful cell, it has run them all.
"""

import atexit
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from rlmc.study import records
from rlmc.support.atomic import StagingFolder

# rlmc's own commands set this environment variable for their kernels. The commands stage the
# results themselves and then kill the kernel, so results must not be held back until it exits.
STAGED_BY_RLMC = "RLMC_STAGED"

# The staging folders that wait for this kernel to exit, by output folder and notebook.
_held: dict[tuple[Path, str], StagingFolder] = {}


def folder_for(folder: Path, notebook: str) -> Path:
    """Return the folder into which `notebook` should write its results.

    That is `folder` itself, unless the run is unattended and a failure could destroy earlier
    results. Then it is a staging folder, which is published when the kernel exits.
    """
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
    """Return IPython's shell if a program is sending the cells to this kernel, or else None.

    A front end with a person at it offers to answer `input()`, and papermill does not.
    """
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython and STAGED_BY_RLMC not in os.environ else None
    if shell is None or not hasattr(getattr(shell, "kernel", None), "get_parent"):
        return None
    request = shell.kernel.get_parent("shell").get("content", {})
    return shell if request.get("allow_stdin") is False else None


def _finish(shell: Any, folder: Path, notebook: str) -> None:
    """Publish the held results if the kernel's last cell succeeded, and otherwise discard them."""
    with _held.pop((folder, notebook)) as stage:
        record = records.load_all(stage.files).get(notebook)
        if record and shell.last_execution_succeeded:
            try:
                stage.publish(records.obsolete(record, folder))
            except OSError as error:  # The kernel's sys.stderr no longer reaches the user.
                os.write(2, f"rlmc: {error}\n".encode(errors="backslashreplace"))
