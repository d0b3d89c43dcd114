"""What the caller asked for, the notes made on the way, and the wording of both."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from rlmc.market.reading.words import clean
from rlmc.support.checks import one_of


@dataclass(frozen=True)
class Request:
    column: str | None
    where: Mapping[str, str]
    timezone: str | None
    time: str | None
    labels: str | None
    date_order: str | None
    decimal: str | None
    missing: str | None
    step: int | None
    sheet: str | None
    encoding: str | None
    notes: list[str] = field(default_factory=list)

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

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)


def option(name: str, value: str | None = None) -> str:
    """An option as the command line spells it, and as Python and case files do."""
    flag = "--" + name.replace("_", "-")
    return f"{flag} ({name}=...)" if value is None else f"{flag} {value} ({name}={value!r})"


def quoted(value: object) -> str:
    """Text from a file, short and safe to print."""
    text = clean(str(value)[:400])
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"


def listed(values: Iterable[object], most: int = 30) -> str:
    distinct = list(dict.fromkeys(values))
    rest = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(map(quoted, distinct[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
