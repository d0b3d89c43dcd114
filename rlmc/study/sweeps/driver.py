"""Do the runs that have no result yet, then gather and plot them all."""

import signal
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rlmc.study.errors import InputError, StudyError, suggestion
from rlmc.study.runner import signals
from rlmc.study.runner.plan import shown
from rlmc.study.runner.progress import Progress
from rlmc.study.sweeps import plot
from rlmc.study.sweeps.file import Sweep
from rlmc.study.sweeps.pools import Finished
from rlmc.study.sweeps.results import Results, gather
from rlmc.study.sweeps.runs import SweepRun, expand
from rlmc.support.atomic import StagingFolder

Pool = Callable[[list[SweepRun], dict[str, bytes]], Finished]


def run(sweep: Sweep, folder: Path, pool: Pool) -> None:
    results = Results(folder)
    runs, contents = expand(sweep)
    done = {run.key: tables for run in runs if (tables := results.load(run)) is not None}
    waiting = list({run.key: run for run in runs if run.key not in done}.values())
    print(f"{sweep.notebook.name}: {len(done)} of {len(runs)} runs are done already.", flush=True)
    failures = {}
    if waiting:
        try:
            with (
                _interruptible(),
                Progress(sweep.path.stem) as progress,
                closing(pool(waiting, contents)) as finished,
            ):
                progress.report(f"{len(done)} of {len(runs)} runs")
                for run, outcome in finished:
                    if outcome.failure:
                        failures[run.key] = f"The run with {run} {outcome.failure}"
                        if outcome.executed:
                            kept = shown(results.save_failed(run, outcome.executed))
                            failures[run.key] += f"\n  The notebook as far as it ran is {kept}."
                    else:
                        results.save(run, outcome.tables)
                        done[run.key] = outcome.tables
                        if len(done) == 1:
                            _check_first(sweep, run, outcome.tables)
                    failed = f", {len(failures)} failed" if failures else ""
                    progress.report(f"{len(done)} of {len(runs)} runs{failed}")
        except _Signalled as caught:
            stopped = f"Interrupted by {caught.signal.name}. {_resume(len(done), len(runs))}"
            raise StudyError(
                "\n".join([*failures.values(), stopped, *_earlier(results)]), 128 + caught.signal
            ) from None

    for run in runs:
        if run.key in done and sweep.table not in done[run.key]:
            failures[run.key] = f"The run with {run} {_no_table(sweep, done[run.key])}"
    problems = [failures[run.key] for run in runs if run.key in failures]
    gathered = [(run, done[run.key][sweep.table]) for run in runs if run.key not in failures]
    if gathered:
        try:
            _publish(sweep, gathered, results)
        except InputError as error:
            raise InputError("\n".join([*problems, str(error)])) from None
    if problems:
        earlier = [] if gathered else _earlier(results)
        raise StudyError("\n".join([*problems, _resume(len(gathered), len(runs)), *earlier]))


def _publish(sweep: Sweep, tables: list[tuple[SweepRun, str]], results: Results) -> None:
    frame = gather(tables)
    drawn, refusal = False, None
    with StagingFolder(results.folder) as stage:
        text = frame.to_csv(index=False, lineterminator="\n")
        (stage.files / results.table.name).write_text(text, encoding="utf-8", newline="\n")
        if sweep.plot and len(frame):
            paths = [stage.files / path.name for path in results.plots]
            try:
                plot.draw(sweep.plot, frame, list(sweep.grid), paths)
                drawn = True
            except InputError as error:  # The table is of use without its plot.
                refusal = error
        stage.publish(obsolete=[path.name for path in results.plots])
    print(f"The table is {shown(results.table)}.")
    if refusal:
        raise refusal
    if drawn:
        print(f"The plot is {shown(results.plots[0])}, and {results.plots[1].name} beside it.")


def _earlier(results: Results) -> list[str]:
    """An earlier sweep's table stays until a new one is ready, and could pass for this one's."""
    stays = results.table.exists()
    return [f"{shown(results.table)} is still that of an earlier sweep."] if stays else []


def _check_first(sweep: Sweep, run: SweepRun, tables: dict[str, str]) -> None:
    """Only a run can tell the table's columns. A wrong name should not wait for the last one."""
    if sweep.table not in tables:
        raise InputError(f"The run with {run} {_no_table(sweep, tables)}")
    if sweep.plot:
        plot.check(sweep.plot, gather([(run, tables[sweep.table])]), list(sweep.grid))


def _no_table(sweep: Sweep, tables: dict[str, str]) -> str:
    remedy = suggestion(sweep.table, tables) if tables else "Write it with `study.Outputs`."
    return f"wrote no table '{sweep.table}'. {remedy}"


def _resume(done: int, total: int) -> str:
    return f"{done} of {total} runs are done and kept. The same command tries the rest."


class _Signalled(BaseException):
    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Raise at the first signal to stop, and let no second one cut the clearing up short."""

    def handle(number: int, _frame: object) -> None:
        for each in previous:
            signal.signal(each, lambda *_: None)
        raise _Signalled(number)

    previous = {number: signal.getsignal(number) for number in signals.stopping()}
    try:
        for number in previous:
            signal.signal(number, handle)
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
