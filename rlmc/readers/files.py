"""Reads a file as sheets of text cells, whatever its packing, format, encoding and separator."""

import codecs
import csv
import datetime as dt
import gzip
import io
import re
import string
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rlmc.readers.deliveries import is_date_or_contract
from rlmc.readers.numbers import is_number
from rlmc.readers.request import Request, listed, option, quoted
from rlmc.readers.words import clean, cleaned, folded
from rlmc.support.arrays import Array

# Limits that keep a mistaken or hostile file from filling the memory.
MAX_BYTES = 300_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 40_000_000
MAX_COLUMNS = 2_000

# The bytes with which each kind of file begins. An .xlsx workbook is a zip archive.
_GZIP, _ZIP, _XLS = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AS = "Save it as CSV or as an .xlsx workbook."
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5"]


@dataclass(frozen=True)
class RawSheet:
    """All the cells of a text file or of one worksheet, before a table is looked for in them."""

    name: str | None  # None for a text file
    cells: Array  # (rows, columns) of clean text
    lines: Array  # each row's number, as an editor shows it
    separator: str = ""


def read_sheets(path: Path, request: Request) -> list[RawSheet]:
    """Return a workbook's chosen or visible sheets, or a text file as a single sheet."""
    _check_limit(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        _check_limit(len(data), MAX_BYTES, "bytes")
        if data.startswith(_ZIP):
            data = _unzip(data, request.is_wide)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError):
        raise ValueError("The file is damaged, cut short or encrypted. Fetch it again.") from None
    if data.startswith((_ZIP, _XLS)):
        return _workbook(data, request)
    if request.sheet is not None:
        raise ValueError(f"This is a text file and has no sheets. Leave out {option('sheet')}.")
    return [_delimited(_decode(data, request), request)]


def _check_limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(
            f"The file is over the limit of {limit:,} {what}. "
            "Keep only the zone, columns and years that you need."
        )


def _check_shape(rows: int, columns: int, is_wide: bool) -> None:
    _check_limit(rows, MAX_ROWS, "rows")
    if not is_wide:
        _check_limit(columns, MAX_COLUMNS, "columns")
    _check_limit(rows * columns, MAX_CELLS, "cells")


def _unzip(data: bytes, is_wide: bool, nested: bool = False) -> bytes:
    """Return the one file in a zip archive, or a copy of the archive if it is an .xlsx workbook.

    Either is refused if it would exceed the limits on size.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = {
        member.filename: member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX")
    }
    _check_limit(sum(member.file_size for member in members.values()), MAX_BYTES, "bytes unpacked")
    if any(
        m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members.values()
    ):
        raise ValueError("The archive is packed by an unusual method. Unpack it first.")

    def read(name: str) -> bytes:
        with archive.open(members[name]) as file:
            return file.read(members[name].file_size)

    if "xl/workbook.xml" not in members:
        if "mimetype" in members or "[Content_Types].xml" in members:
            raise ValueError(f"This kind of document is not read. {_SAVE_AS}")
        if len(members) != 1 or nested:
            raise ValueError(
                f"The archive holds {listed(members, 5)}. Unpack it and name one file."
            )
        inner = read(*members)
        return _unzip(inner, is_wide, nested=True) if inner.startswith(_ZIP) else inner

    # An archive can understate its sizes, so only the bytes that were checked are packed again.
    parts = {name: read(name) for name in members}
    _check_workbook_size(parts, is_wide)
    with zipfile.ZipFile(repacked := io.BytesIO(), "w") as copy:
        for name, content in parts.items():
            copy.writestr(name, content)
    return repacked.getvalue()


def _check_workbook_size(parts: dict[str, bytes], is_wide: bool) -> None:
    """Refuse a small workbook that would be huge in memory, given the XML files in its archive.

    One distant cell can cause that, and so can a long shared text that many cells use.
    """
    shared = b"".join(xml for name, xml in parts.items() if "sharedstrings" in name.lower())
    lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si[ >]", shared)[1:]]
    has_long_texts = max(lengths, default=0) > 200  # shorter ones are not worth counting
    cells = text_bytes = 0
    for xml in parts.values():
        rows, columns = _extent(xml)
        _check_shape(rows, columns, is_wide)
        cells += rows * columns
        for row in re.findall(rb"""row r=["'](\d{7,12})""", xml):  # cells may leave the row unsaid
            _check_shape(int(row), 1, is_wide)
        if has_long_texts:
            uses = re.findall(rb"""\st=["']s["'][^<>]{0,200}>\s*<(?:\w+:)?v>(\d{1,9})<""", xml)
            text_bytes += sum(lengths[use] for use in map(int, uses) if use < len(lengths))
    _check_limit(cells, MAX_CELLS, "cells")
    _check_limit(text_bytes, MAX_BYTES, "bytes unpacked")


def _extent(xml: bytes) -> tuple[int, int]:
    """Return the last row and column that a worksheet fills, from references such as AB12."""
    # A cell whose tag closes at once carries only a format, and takes no room.
    filled = re.findall(rb"""\sr=["']([A-Za-z]{1,9}\d{1,12})["'][^<>]{0,200}(?<!/)>""", xml)
    if not filled:
        return 0, 0
    references = b" ".join(filled).upper()
    rows = references.translate(None, string.ascii_uppercase.encode()).split()
    columns = set(references.translate(None, string.digits.encode()).split())
    last_column = 0
    for letter in max(columns, key=lambda letters: (len(letters), letters)):
        last_column = 26 * last_column + letter - ord("A") + 1
    return max(map(int, rows)), last_column


def _workbook(data: bytes, request: Request) -> list[RawSheet]:
    """Read the sheet that the `sheet` option names, or else all visible worksheets."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        tabs = [tab for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        if request.sheet is not None:
            names = [tab.name for tab in tabs if folded(tab.name) == folded(request.sheet)]
            if not names:
                raise ValueError(
                    f"There is no sheet {quoted(request.sheet)}. "
                    f"Give {option('sheet')} one of {listed(tab.name for tab in tabs)}."
                )
        else:
            names = [tab.name for tab in tabs if tab.visible == SheetVisibleEnum.Visible]
            if hidden := [tab.name for tab in tabs if tab.name not in names]:
                request.note(f"Skipped hidden sheets: {listed(hidden, 5)}.")
        sheets = []
        size = 0
        for name in names:
            sheet = book.get_sheet_by_name(name)
            size += sheet.height * sheet.width
            _check_limit(size, MAX_CELLS, "cells")
            if sheet.start is not None:
                cells = np.array([list(map(_text, row)) for row in sheet.to_python()], dtype=object)
                sheets.append(
                    RawSheet(clean(name), cells, sheet.start[0] + 1 + np.arange(len(cells)))
                )
    except CalamineError:
        raise ValueError(f"The workbook is damaged or has a password. {_SAVE_AS}") from None
    except BaseException as error:
        # A panic of calamine's Rust code is no `Exception`, and its class cannot be imported.
        if not isinstance(error, OverflowError) and type(error).__name__ != "PanicException":
            raise
        raise ValueError(
            "The workbook is damaged, or a cell formatted as a date or duration holds a number "
            "too large for one. Correct the cell, which Excel shows as ####, or save it as CSV."
        ) from None
    return sheets


def _text(cell: object) -> str:
    """Write a workbook's cell as text that can be read in only one way."""
    if isinstance(cell, float):
        if cell.is_integer():
            return f"{cell:.0f}"
        text = repr(cell)
        return text if "e" in text else f"{text}e0"  # in 1.234e0 the point cannot mark thousands
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    elif isinstance(cell, dt.date) and cell.year <= 1900:  # how 24:00 is stored
        cell = dt.timedelta(days=1)
    if isinstance(cell, dt.timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return clean(str(cell))


def _decode(data: bytes, request: Request) -> str:
    """Decode by the `encoding` option, or as Unicode, or else in the likeliest code page."""
    encoding = request.encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    # UTF-16 without a byte-order mark shows by a zero in every other byte.
    head = data[:2000]
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if not encoding and head[high::2].count(0) > len(head) / 3 > 10 * head[low::2].count(0):
            encoding = name
    try:
        return data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise ValueError(
                f"The file is not {encoding} text. Name its encoding with {option('encoding')}."
            ) from None
    encoding = _code_page(data, request)
    request.note(
        f"The file is not UTF-8 and was read as {encoding}. That can garble names but no "
        f"numbers; {option('encoding')} sets another."
    )
    if encoding != "cp1252":
        return data.decode(encoding, "replace")
    # A file may have been edited in both encodings, so whatever is valid UTF-8 is read as UTF-8.
    strays = {0xDC00 + byte: bytes([byte]).decode(encoding, "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(strays)


def _code_page(data: bytes, request: Request) -> str:
    """Guess the code page of a file that is not UTF-8.

    The first choice is one in which the text of the `column` or `where` option appears in the file.
    Otherwise the statistics of the bytes decide, and the default is cp1252.
    """
    lines = [line for line in data[:1_000_000].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:100])
    for name in (request.column or "", *request.where, *request.where.values()):
        if name.isascii():
            continue
        for page in _CODE_PAGES:
            if folded(name) in folded(sample.decode(page, "replace")):
                return page
    # Lone accents and currency signs are too little to tell one Latin code page from another.
    if not re.search("[\udc80-\udcff]{3}", sample.decode("utf-8", "surrogateescape")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _delimited(text: str, request: Request) -> RawSheet:
    """Split a text file into cells, by the separator that suits it best."""
    if not text or text.isspace():
        raise ValueError("The file is empty.")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    _refuse_other_formats(text[:2000].lstrip())
    _check_limit(text.count("\n"), MAX_ROWS, "rows")
    lines = text.rstrip().split("\n")
    separator = _separator(lines, "\t;,|")
    if not separator:  # a spreadsheet that took each line for one cell has put it in quotes
        lines = [re.sub(r'^"(.*)"[;,]*$', r"\1", line).replace('""', '"') for line in lines]
        text = "\n".join(lines)
        separator = _separator(lines, "\t;,| ") or ","
    if not text.endswith("\n") and _last_is_cut_short(lines, separator):
        request.note(f"Skipped line {len(lines)}, where the file seems to be cut short.")
        text = text.removesuffix(lines.pop())
    width = 1 + max(line.count(separator) for line in lines)
    _check_shape(len(lines), width, request.is_wide)
    cells = _split(text, separator, width)
    heights = np.ones(len(cells), dtype=int)
    if len(cells) != len(lines):  # quoted cells hold line breaks
        heights += ["".join(row).count("\n") for row in cells]
    cells = np.column_stack([cleaned(column) for column in cells.T])
    return RawSheet(None, cells, np.cumsum(heights) - heights + 1, separator)


def _refuse_other_formats(head: str) -> None:
    """Refuse markup and binary data, by the first characters of the file."""
    if re.match(r"""<[?!a-zA-Z]|\{\s*"|\[\s*[\[{]|%PDF""", head):
        raise ValueError(f"This is a web page, XML, JSON or PDF, and not a table. {_SAVE_AS}")
    if len(re.findall("[\x01-\x08\x0e-\x19]", head)) > len(head) / 20:
        raise ValueError(f"This is neither text nor an Excel workbook. {_SAVE_AS}")


def _last_is_cut_short(lines: list[str], separator: str) -> bool:
    """Whether the last line has some fields, but fewer than each of the five lines before it."""
    *before, last = (line.count(separator) for line in lines[-6:])
    return len(lines) > 6 and 0 < last < min(before)


def _split(text: str, separator: str, width: int) -> Array:
    """Return the cells of delimited text, with every row padded to `width`."""
    full_line = separator * (width - 1) + "x\n"  # pandas takes the width from the first line
    try:
        frame = pd.read_csv(
            io.BytesIO((full_line + text.rstrip()).encode(errors="replace")),
            sep=separator,
            header=None,
            names=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        cause = "Quotes do not pair"
        if row := re.search(r"starting at row (\d+)", str(error)):
            cause = f"A quote opened near line {row[1]} is never closed"
        raise ValueError(f"{cause}. Mend the file, or fetch it again.") from None
    return frame.to_numpy()[1:]


def _separator(lines: list[str], choices: str) -> str:
    """Return the separator among `choices` that yields the most cells of dates and numbers.

    Returns "" if none of them yields any.
    """
    sample = [line[:20_000] for line in lines[:200]]

    def score(separator: str) -> int:
        rows = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in sample
        )
        cells = [clean(cell) for row in rows if len(row) > 1 for cell in row[:50]]
        # A date weighs more, since a wrong separator can cut one number into two.
        return 3 * sum(map(is_date_or_contract, cells)) + sum(map(is_number, cells))

    scores = {separator: score(separator) for separator in choices}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ""
