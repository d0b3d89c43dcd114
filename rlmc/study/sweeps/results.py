"""A sweep's output folder: the result of each run, and the table gathered from them."""

import io
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from rlmc.study.errors import InputError
from rlmc.study.records import write_json
from rlmc.study.runner.plan import shown
from rlmc.study.sweeps.runs import SweepRun, digest
from rlmc.support.atomic import replacing


class SweepResults:
    """The files in a sweep's output folder.

    Creating it refuses a folder that is not writable, or has a table or plot that no sweep wrote.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.table = folder / "results.csv"
        self.plots = [folder / "plot.png", folder / "plot.pdf"]
        runs = folder / "runs"
        for place in (folder, runs):
            existing = next(path for path in (place, *place.parents) if os.path.lexists(path))
            if not existing.is_dir() or not os.access(existing, os.W_OK):
                raise InputError(f"{shown(existing)} is not a writable folder. Use --out.")
        for path in (self.table, *self.plots):
            if path.is_dir() or (path.exists() and not runs.is_dir()):
                raise InputError(f"No sweep wrote {shown(path)}. Move it, or use another --out.")

    def load(self, run: SweepRun) -> dict[str, str] | None:
        """Return the run's saved tables, or None if they are missing or damaged."""
        try:
            saved = json.loads(self._path(run).read_bytes())
            return saved["tables"] if saved["check"] == digest([run.key, saved["tables"]]) else None
        except (OSError, KeyError, TypeError, ValueError):
            return None

    def save(self, run: SweepRun, tables: dict[str, str]) -> None:
        """Save a run's tables with a checksum, and delete the notebook of any earlier failure."""
        fields = {"parameters": run.parameters, "software": run.software, "tables": tables}
        write_json(self._path(run), fields | {"check": digest([run.key, tables])})
        self._failed(run).unlink(missing_ok=True)

    def save_failed(self, run: SweepRun, executed: bytes) -> Path:
        """Save the partly executed notebook of a failed run, and return its path."""
        with replacing(self._failed(run)) as temporary:
            temporary.write_bytes(executed)
        return self._failed(run)

    def _path(self, run: SweepRun) -> Path:
        return self.folder / "runs" / f"{run.key}.json"

    def _failed(self, run: SweepRun) -> Path:
        return self._path(run).with_suffix(".failed.ipynb")


def gather(tables: Iterable[tuple[SweepRun, str]]) -> pd.DataFrame:
    """Stack the runs' CSV tables, with each run's grid values in the first columns.

    Every cell stays text, so that numbers keep the digits that they were written with.
    """
    frames = []
    for run, csv in tables:
        text = io.StringIO(csv if csv.strip() else "empty\n")
        rows = pd.read_csv(text, dtype=str, keep_default_na=False, skip_blank_lines=False)
        rows = rows.rename(columns={name: f"table_{name}" for name in run.point})
        point = pd.DataFrame({k: _text(v) for k, v in run.point.items()}, index=rows.index)
        frames.append(point.join(rows))
    return pd.concat(frames, ignore_index=True).fillna("")


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list) else str(value)
