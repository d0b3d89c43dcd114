"""Run each notebook into a staging folder, and publish its results only if it succeeds."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rlmc.study import records, scorecard
from rlmc.study.errors import StudyError
from rlmc.study.runner import manifest, tidy
from rlmc.study.runner.execute import Executor
from rlmc.study.runner.plan import Job, shown
from rlmc.study.runner.progress import Progress
from rlmc.support.atomic import StagingFolder

# Every notebook rewrites the folder's README.md and manifest.json, so only one may publish at once.
_PUBLISHING = threading.Lock()


def run(jobs: Sequence[Job], cell_timeout: int, workers: int = 1) -> None:
    """Run the jobs in order, `workers` at a time. After a failure no further one starts."""
    executors = [Executor(cell_timeout) for _ in range(min(workers, len(jobs)))]
    waiting = enumerate(jobs, start=1)  # The workers share it, so each job is taken only once.
    failures: list[Exception] = []

    def work(executor: Executor) -> None:
        for number, job in waiting:
            if failures:
                return
            title = f"[{number}/{len(jobs)}] {job.notebook.stem}"
            try:
                with Progress(title, alone=workers == 1) as progress:
                    _run_one(job, executor, progress)
            except Exception as error:
                failures.append(error)

    with executors[0].catching_signals(*executors[1:]), ThreadPoolExecutor(len(executors)) as pool:
        list(pool.map(work, executors))
    if failures:
        raise failures[0]
    for folder in dict.fromkeys(job.folder for job in jobs):
        print(f"Results are in {shown(folder)}. Start with {shown(folder / 'README.md')}.")


def _run_one(job: Job, executor: Executor, progress: Progress) -> None:
    """Run a job and publish its results. After a failure, keep only the partly run notebook."""
    kept = Path(tidy.FOLDER, job.notebook.name)
    failed = kept.with_suffix(".failed.ipynb")
    with StagingFolder(job.folder) as stage:
        staged = stage.files
        executed = stage.scratch / "executed.ipynb"
        try:
            parameters = job.parameters | {"output_dir": str(staged)}
            executor.execute(job.notebook, executed, parameters, progress.report)
            record = _staged_record(job, staged)
        except StudyError as error:
            message = f"{error}\nIts earlier results in {shown(job.folder)} are unchanged."
            if executed.exists():
                (job.folder / tidy.FOLDER).mkdir(exist_ok=True)
                executed.replace(job.folder / failed)
                message += f" The notebook as far as it ran is {shown(job.folder / failed)}."
            raise StudyError(message, error.status) from None
        record.run = manifest.entry(job, progress.seconds)
        records.write_text(staged / kept, tidy.text(executed, job, staged))
        with _PUBLISHING:
            _summarise(record, staged, job)
            stage.publish([*records.obsolete(record, job.folder), failed.as_posix()])


def _staged_record(job: Job, staged: Path) -> records.Record:
    """Return the record that the notebook wrote into `staged`, or an empty one if it wrote none.

    A record under another notebook's name is refused, and so is a figure or table whose name
    another notebook uses.
    """
    name = job.notebook.stem
    written = records.load_all(staged)
    record = written.pop(name, records.Record(name))
    if written:
        raise StudyError(
            f"{name} saves its results under the name '{min(written)}'. "
            f'Write `study.Outputs(output_dir, "{name}")` in it.'
        )
    records.check_unshared(record, job.folder)
    return record


def _summarise(record: records.Record, staged: Path, job: Job) -> None:
    """Stage the record, with a README.md and manifest.json that cover every notebook's results."""
    record.save(staged)
    known = records.load_all(job.folder) | records.load_all(staged)
    kept = [known[name] for name in sorted(known)]
    records.write_json(staged / "manifest.json", manifest.manifest(kept))
    records.write_text(staged / "README.md", scorecard.page(kept, job.folder, job.root))
