"""Execute one notebook with papermill, in a kernel of this interpreter that a signal can stop."""

import logging
import os
import signal
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from traitlets import TraitError

from rlmc.study.errors import StudyError
from rlmc.study.runner import deferred, signals

# A user's own backend or IPython profile could leave the plots out, or make them other than PNG.
_ENVIRONMENT = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
_ARGUMENTS = ["--InlineBackend.figure_formats=png"]  # Overrides a system-wide IPython profile.


class Executor:
    """Runs notebooks one at a time. Any failure is a `StudyError` that names the cell.

    `launch` may give the kernel's `cwd` and `env`, which are otherwise those of this process.
    """

    def __init__(self, cell_timeout: int, **launch: Any) -> None:
        self._cell_timeout = cell_timeout
        self._launch = launch
        self._signal: signal.Signals | None = None
        self._manager: AsyncKernelManager | None = None
        # Without a handler, papermill would also print each failure that `execute` raises.
        logging.getLogger("papermill").addHandler(logging.NullHandler())

    @contextmanager
    def catching_signals(self, *others: "Executor") -> Iterator[None]:
        """Within the block, a stopping signal kills the kernels of this executor and of `others`.

        The handler raises no exception, because one could surface in Jupyter's event loop, or
        halfway through publishing. Instead, `execute` notices the dead kernel and reports the
        signal.
        """

        def stop(number: int, frame: object) -> None:
            for executor in (self, *others):
                executor.stop(number, frame)

        previous = {s: signal.signal(s, stop) for s in signals.stopping()}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def execute(
        self,
        notebook: Path,
        executed: Path,
        parameters: dict[str, Any],
        report: Callable[[str], None],
    ) -> None:
        """Run `notebook` with `parameters`, and save it with its outputs as `executed`.

        As each cell starts, `report` is called with a text such as "cell 3 of 20".
        """
        place = "before its first cell"

        def on_cell_start(cell: Any, cell_index: int) -> None:
            nonlocal place
            self._raise_if_stopped()
            if "injected-parameters" not in cell.metadata.get("tags", []):
                position = next(positions)
                first_line = cell.source.strip().partition("\n")[0]
                place = f"in {position} (`{first_line[:60]}`)"
                report(position)

        profile = tempfile.TemporaryDirectory(prefix="rlmc-ipython-", ignore_cleanup_errors=True)
        try:
            self._raise_if_stopped()
            # Cells are counted as JupyterLab counts them, without the one papermill injects.
            total = len(nbformat.read(notebook, as_version=4).cells)
            positions = (f"cell {number} of {total}" for number in range(1, total + 1))
            result = papermill.execute_notebook(
                _escape_braces(notebook),
                _escape_braces(executed),
                parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                execution_timeout=self._cell_timeout,
                kernel_manager_class=self._manager_class(profile.name),
                on_cell_start=on_cell_start,
                shutdown_kernel="immediate",
            )
            self._raise_if_stopped()
            # papermill takes a cell that calls sys.exit() for success, and skips the rest.
            if any(cell.metadata.papermill["exception"] for cell in result.cells):
                raise StudyError("it exited before the notebook's end.")
        except Exception as error:
            self._kill_kernel()
            if self._signal:
                message = f"{notebook.stem} was interrupted by {self._signal.name} {place}."
                raise StudyError(message, status=128 + self._signal) from None
            raise StudyError(f"{notebook.stem} failed {place}: {self._cause(error)}") from None
        finally:
            profile.cleanup()

    def _manager_class(self, profile: str) -> type[AsyncKernelManager]:
        """Return the class with which papermill starts a kernel that this executor can kill.

        `profile` is an empty folder, which replaces the user's IPython settings.
        """
        executor = self
        own = _ENVIRONMENT | {"IPYTHONDIR": profile, deferred.STAGED_BY_RLMC: "1"}
        launch = self._launch | {"env": {**self._launch.get("env", os.environ), **own}}

        class Manager(AsyncKernelManager):
            def __init__(self, **options: Any) -> None:
                # With no folders to search, "python3" is the ipykernel of this interpreter.
                super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
                executor._manager = self
                # Unencrypted, every kernel prints a warning. Some builds of pyzmq cannot encrypt.
                with suppress(TraitError):
                    self.transport_encryption = "auto"

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                arguments = [*options.pop("extra_arguments", []), *_ARGUMENTS]
                await super().start_kernel(**options | launch, extra_arguments=arguments)

        return Manager

    def _cause(self, error: Exception) -> str:
        """Describe why the notebook failed, with a remedy where one is known."""
        if isinstance(error, papermill.PapermillExecutionError):
            return f"{error.ename}: {error.evalue}".removesuffix(": ")
        if isinstance(error, CellTimeoutError):
            return f"it ran for over {self._cell_timeout} s. Allow more with --cell-timeout."
        if isinstance(error, DeadKernelError):
            return "the kernel died. If it ran out of memory, ask for fewer paths or points."
        return str(error) or type(error).__name__

    def stop(self, number: int, _frame: object = None) -> None:
        """Kill the kernel, and make `execute` report the signal `number`. It is thread-safe."""
        self._signal = signal.Signals(number)
        self._kill_kernel()

    def _raise_if_stopped(self) -> None:
        if self._signal:
            raise InterruptedError

    def _kill_kernel(self) -> None:
        """Kill the kernel, if it is running, and the processes that it started."""
        kernel = getattr(self._manager and self._manager.provisioner, "process", None)
        if kernel and kernel.poll() is None:
            with suppress(psutil.Error):
                for child in psutil.Process(kernel.pid).children(recursive=True):
                    with suppress(psutil.Error):
                        child.kill()
            kernel.kill()


def _escape_braces(path: Path) -> str:
    """Return the path with its braces doubled, since papermill passes it through `str.format`."""
    return str(path).replace("{", "{{").replace("}", "}}")
