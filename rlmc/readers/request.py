"""The caller's reading options, the notes made while reading, and helpers for wording messages."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from rlmc.readers.words import clean
from rlmc.support.checks import one_of


@dataclass(frozen=True, kw_only=True)
class Notes:
    """Sentences that tell the user what was skipped, repaired or inferred, each recorded once.

    `cautions` repeats those notes that the user should check.
    """

    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def caution(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.cautions.append(sentence)
        self.note(sentence)


@dataclass(frozen=True, kw_only=True)
class Request(Notes):
    """The options of `read_prices`, checked, together with the notes that reading adds."""

    column: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    time: str | None = None
    labels: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: str | None = None
    step: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    is_wide: bool = False  # whether any number of columns is allowed, as for simulated paths

    def __post_init__(self) -> None:
        for name in ("column", "timezone", "time", "missing", "sheet", "encoding"):
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(f"{name} must be text, got {value!r}.")
        for name, choices in (
            ("labels", ("start", "end")),
            ("date_order", ("dmy", "mdy", "ymd")),
            ("decimal", (".", ",")),
        ):
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), choices)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"encoding must be a name such as 'utf-8' or 'cp1250', got {self.encoding!r}."
            ) from None


def option(name: str, value: str | None = None) -> str:
    """Return an option's flag and keyword for a message: "--labels end (labels='end')"."""
    flag = "--" + name.replace("_", "-")
    return f"{flag} ({name}=...)" if value is None else f"{flag} {value} ({name}={value!r})"


def quoted(value: object) -> str:
    """Quote text from a file for a message, shortened and safe to print."""
    text = clean(str(value)[:400])
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"


def listed(values: Iterable[object], most: int = 30) -> str:
    """Quote the distinct values for a message: the first `most`, and then how many are left."""
    distinct = list(dict.fromkeys(values))
    rest = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(map(quoted, distinct[:most])) + rest


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
