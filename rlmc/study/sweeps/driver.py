"""Do the runs that have no result yet, then gather and plot them all."""

import signal
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from rlmc.study.errors import InputError, StudyError, suggestion
from rlmc.study.runner import signals
from rlmc.study.runner.plan import shown
from rlmc.study.runner.progress import Progress
from rlmc.study.sweeps import plot
from rlmc.study.sweeps.file import Sweep
from rlmc.study.sweeps.pools import FinishedRuns
from rlmc.study.sweeps.results import SweepResults, gather
from rlmc.study.sweeps.runs import RunOutcome, SweepRun, expand
from rlmc.support.atomic import StagingFolder

# A pool takes the runs and the contents of their files, and yields each run as it finishes.
Pool = Callable[[list[SweepRun], dict[str, bytes]], FinishedRuns]


def run(sweep: Sweep, folder: Path, pool: Pool) -> None:
    """Do the sweep's missing runs on `pool`, and write its table and plot into `folder`.

    If some runs fail, the table holds the others, and a `StudyError` lists the failures.
    """
    results = SweepResults(folder)
    runs, contents = expand(sweep)
    done = {run.key: tables for run in runs if (tables := results.load(run)) is not None}
    state = _SweepState(sweep, results, len(runs), done)
    waiting = list({run.key: run for run in runs if run.key not in done}.values())
    print(f"{sweep.notebook.name}: {len(done)} of {len(runs)} runs are done already.", flush=True)
    if waiting:
        _collect(pool(waiting, contents), state)
    _conclude(runs, state)


@dataclass
class _SweepState:
    """The runs that have succeeded or failed so far, by their keys."""

    sweep: Sweep
    results: SweepResults
    total: int
    done: dict[str, dict[str, str]]  # The tables of each successful run.
    failures: dict[str, str] = field(default_factory=dict)  # The message for each failed run.

    def add(self, run: SweepRun, outcome: RunOutcome) -> None:
        """Save the outcome of a run that has just finished."""
        if outcome.failure:
            self.failures[run.key] = f"The run with {run} {outcome.failure}"
            if outcome.executed:
                kept = shown(self.results.save_failed(run, outcome.executed))
                self.failures[run.key] += f"\n  The notebook as far as it ran is {kept}."
        else:
            self.results.save(run, outcome.tables)
            self.done[run.key] = outcome.tables
            if len(self.done) == 1:
                _check_first(self.sweep, run, outcome.tables)

    def status(self) -> str:
        text = f"{len(self.done)} of {self.total} runs"
        return f"{text}, {len(self.failures)} failed" if self.failures else text


def _collect(finished: FinishedRuns, state: _SweepState) -> None:
    """Save each run as it finishes. A signal stops the pool, and raises `StudyError`."""
    try:
        with _interruptible(), Progress(state.sweep.path.stem) as progress, closing(finished):
            progress.report(state.status())
            for run, outcome in finished:
                state.add(run, outcome)
                progress.report(state.status())
    except _Interruption as caught:
        stopped = f"Interrupted by {caught.signal.name}. {_resume(len(state.done), state.total)}"
        lines = [*state.failures.values(), stopped, *_earlier(state.results)]
        raise StudyError("\n".join(lines), 128 + caught.signal) from None


def _conclude(runs: list[SweepRun], state: _SweepState) -> None:
    """Publish the table of the successful runs, and then raise an error if any run failed."""
    sweep = state.sweep
    gathered = []
    problems = []
    for run in runs:
        if run.key in state.failures:
            problems.append(state.failures[run.key])
        elif sweep.table in state.done[run.key]:
            gathered.append((run, state.done[run.key][sweep.table]))
        else:
            problems.append(_no_table(sweep, run, state.done[run.key]))
    if gathered:
        try:
            _publish(sweep, gathered, state.results)
        except InputError as error:
            raise InputError("\n".join([*problems, str(error)])) from None
    if problems:
        earlier = [] if gathered else _earlier(state.results)
        raise StudyError("\n".join([*problems, _resume(len(gathered), len(runs)), *earlier]))


def _publish(sweep: Sweep, tables: list[tuple[SweepRun, str]], results: SweepResults) -> None:
    """Replace the sweep's table and plot together. `tables` pairs each run with its CSV text."""
    frame = gather(tables)
    drawn = False
    refusal = None
    with StagingFolder(results.folder) as stage:
        text = frame.to_csv(index=False, lineterminator="\n")
        (stage.files / results.table.name).write_text(text, encoding="utf-8", newline="\n")
        if sweep.plot and len(frame):
            paths = [stage.files / path.name for path in results.plots]
            try:
                plot.draw(sweep.plot, frame, list(sweep.grid), paths)
                drawn = True
            except InputError as error:  # The table is worth publishing without its plot.
                refusal = error
        stage.publish(obsolete=[path.name for path in results.plots])
    print(f"The table is {shown(results.table)}.")
    if refusal:
        raise refusal
    if drawn:
        print(f"The plot is {shown(results.plots[0])}, and {results.plots[1].name} beside it.")


def _earlier(results: SweepResults) -> list[str]:
    """Return a warning if an earlier sweep's table is still there, since it could pass for new."""
    stays = results.table.exists()
    return [f"{shown(results.table)} is still that of an earlier sweep."] if stays else []


def _check_first(sweep: Sweep, run: SweepRun, tables: dict[str, str]) -> None:
    """Refuse a name of a table or column that the first successful run does not have.

    Only a run can tell those names, and a mistake in one should not wait for the whole sweep.
    """
    if sweep.table not in tables:
        raise InputError(_no_table(sweep, run, tables))
    if sweep.plot:
        plot.check(sweep.plot, gather([(run, tables[sweep.table])]), list(sweep.grid))


def _no_table(sweep: Sweep, run: SweepRun, tables: dict[str, str]) -> str:
    remedy = suggestion(sweep.table, tables) if tables else "Write it with `study.Outputs`."
    return f"The run with {run} wrote no table '{sweep.table}'. {remedy}"


def _resume(done: int, total: int) -> str:
    return f"{done} of {total} runs are done and kept. The same command tries the rest."


class _Interruption(BaseException):
    """A stopping signal arrived. Like `KeyboardInterrupt`, it passes any `except Exception`."""

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Raise `_Interruption` at the first stopping signal, and ignore later ones during clean-up."""

    def handle(number: int, _frame: object) -> None:
        for each in previous:
            signal.signal(each, lambda *_: None)
        raise _Interruption(number)

    previous = {number: signal.getsignal(number) for number in signals.stopping()}
    try:
        for number in previous:
            signal.signal(number, handle)
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
