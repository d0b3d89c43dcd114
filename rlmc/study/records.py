"""What one notebook left in an output folder, kept there as `records/NOTEBOOK.json`.

The folder's README.md and manifest.json are built from these records and nothing else.
"""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rlmc.study.claims import Claim, from_json, to_json
from rlmc.study.errors import StudyError
from rlmc.support.atomic import replacing

FORMAT = 1  # The version of the layout of a record and of the manifest.


@dataclass
class Record:
    """The figures, tables, claims and findings of one notebook in one output folder."""

    notebook: str
    figures: dict[str, str] = field(default_factory=dict)  # Name to caption.
    tables: dict[str, str] = field(default_factory=dict)  # Name to caption.
    claims: list[Claim] = field(default_factory=list)
    findings: dict[str, str] = field(default_factory=dict)  # Headline to text.
    run: dict[str, Any] = field(default_factory=dict)  # The manifest's entry, from `rlmc run`.

    def files(self) -> set[str]:
        """Return the paths of the notebook's figures and tables, relative to the output folder."""
        figures = {f"figures/{name}.{kind}" for name in self.figures for kind in ("png", "pdf")}
        return figures | {f"tables/{name}.csv" for name in self.tables}

    def label(self, kind: str, name: str) -> str:
        """Return the label of a "Figure" or "Table": "Figure 6.2" is the second of notebook 06."""
        number = list(self.figures if kind == "Figure" else self.tables).index(name) + 1
        chapter = re.match(r"\d+", self.notebook)
        return f"{kind} {int(chapter[0])}.{number}" if chapter else f"{kind} {number}"

    def save(self, folder: Path) -> None:
        fields = {"format": FORMAT, **vars(self), "claims": [to_json(c) for c in self.claims]}
        write_json(folder / "records" / f"{self.notebook}.json", fields)


def check_name(name: str) -> str:
    """Return `name` if it is safe as a file name and in a link."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError(
            f"{name!r} cannot name a file. Use letters, digits, '_', '-' and '.', as in 'figure_1'."
        )
    return name


def load_all(folder: Path) -> dict[str, Record]:
    """Return every record in an output folder by the name of its notebook, in order."""
    return {path.stem: _load(path) for path in sorted(folder.glob("records/[!.]*.json"))}


def _load(path: Path) -> Record:
    try:
        fields = json.loads(path.read_bytes())
        if fields["format"] != FORMAT:
            raise ValueError(f"format {fields['format']}, where this version reads {FORMAT}")
        figures = _captions(fields["figures"])
        tables = _captions(fields["tables"])
        claims = [from_json(claim) for claim in fields["claims"]]
        findings = {str(k): str(v) for k, v in fields.get("findings", {}).items()}
        return Record(path.stem, figures, tables, claims, findings, dict(fields["run"]))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise StudyError(
            f"{path} is not a readable record ({error}). Delete it and run {path.stem} again."
        ) from None


def _captions(saved: dict[str, Any]) -> dict[str, str]:
    """Return saved captions by name. The names are checked, since they lead to files to delete."""
    return {check_name(name): str(caption) for name, caption in saved.items()}


def check_unshared(record: Record, folder: Path) -> None:
    """Refuse a figure or table name that another notebook has used in this folder."""
    for other in load_all(folder).values():
        shared = record.files() & other.files()
        if shared and other.notebook != record.notebook:
            raise StudyError(
                f"{record.notebook} and {other.notebook} both write {min(shared)}. Rename one, or "
                f"delete {folder / 'records' / other.notebook}.json if that record is out of date."
            )


def obsolete(record: Record, folder: Path) -> set[str]:
    """Return the files that the notebook's saved record lists, and the new `record` does not."""
    return load_all(folder).get(record.notebook, record).files() - record.files()


def replace(record: Record, folder: Path) -> None:
    """Save `record`, and delete the files that it makes obsolete."""
    names = obsolete(record, folder)
    record.save(folder)
    for name in names:
        (folder / name).unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file with UTF-8 text in one step, with the same line ends on every system."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
