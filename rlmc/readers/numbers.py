"""Reads numbers as people write them: 1,234.5, 1.234,5, 1 234,5, (12.5), 12.5-, €12.5."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers.request import Request, option, quoted
from rlmc.readers.words import CURRENCY, by_shape, shape
from rlmc.support.arrays import Array

_LONGEST = 60  # in characters; longer text is not worth matching
_TOO_LARGE = 1e15  # no price is this large, and a float would lose its last digits

_MONEY = re.compile(rf" ?(?:{CURRENCY})(?:/[a-z]+)? ?", re.IGNORECASE)
# The next patterns match shapes, in which every digit is 0. This one splits a number into the sign
# before it, its digits, its exponent and the sign after it.
_SIGNED = re.compile(r"(\(|[-+−–] ?)?([0.,' ’]*0[.,]?)([eE][-+]?0{1,3})?(\)|-)?")
# For each decimal mark: plain digits, groups of three or Indian groups, and then the decimals.
_DIGITS = {
    mark: re.compile(rf"(?:0*|0{{1,3}}(?:[{other} '’]000)+|00?(?:,00)+,000)(?:[{mark}]0*)?")
    for mark, other in (".,", ",.")
}


class _NumberForm(NamedTuple):
    """What the shape of a text shows about it as a number."""

    marks: str  # the decimal marks with which it is a number; empty if it is not one
    negative: bool = False
    exponent: bool = False
    is_ambiguous: bool = False  # its one mark may set off decimals or thousands, as in 1.234


@lru_cache(maxsize=4096)
def _form(text_shape: str) -> _NumberForm:
    match = _SIGNED.fullmatch(_MONEY.sub("", text_shape)) if len(text_shape) <= _LONGEST else None
    if not match:
        return _NumberForm("")
    before, digits, exponent, after = match.groups("")
    if (before == "(") != (after == ")") or (before and after == "-"):
        return _NumberForm("")
    marks = "".join(mark for mark, rule in _DIGITS.items() if rule.fullmatch(digits))
    return _NumberForm(
        marks,
        negative=bool(after) or before.strip() not in ("", "+"),
        exponent=bool(exponent),
        is_ambiguous=len(marks) == 2 and not exponent and bool(re.search("[.,]", digits)),
    )


def is_number(text: str) -> bool:
    return bool(_form(shape(text)).marks)


def _proven_mark(text: str) -> str:
    """Return the decimal mark that `text` must have, or "" if it does not show which."""
    form = _form(shape(text))
    if form.exponent:
        return ""
    if len(form.marks) == 2:
        fraction = re.match(r"\D*0([.,])", text)  # no thousands begin with a zero
        return fraction[1] if fraction else ""
    return form.marks


def read_numbers(
    cells: Array,
    neighbours: Iterable[str],
    place: Callable[[int], str],
    request: Request,
    usual_mark: str | None = None,
) -> Array:
    """Return the cells as floats, with NaN where a cell is not a number or is absurdly large.

    One decimal mark holds for all cells. The first of these to show it decides: the `decimal`
    option, the cells, `usual_mark` and `neighbours`. If none does, a cell such as 1.234 is refused.

    Args:
        neighbours: Cells from the table's other columns.
        place: Takes a cell's position, and says where the cell is in the file, for a message.
        usual_mark: The decimal mark that the file's format suggests, if any.
    """
    codes, distinct = pd.factorize(cells)
    groups = by_shape(distinct)

    def cite(index: int) -> str:
        return f"{quoted(distinct[index])} on {place(int(np.argmax(codes == index)))}"

    decimal = _mark_of_cells(distinct, groups, cite, request) or usual_mark
    ambiguous = [rows[0] for text_shape, rows in groups.items() if _form(text_shape).is_ambiguous]
    if ambiguous and not decimal:
        marks = set(map(_proven_mark, neighbours)) - {""}
        if len(marks) != 1:
            raise ValueError(
                f"The mark in {cite(ambiguous[0])} may set off decimals or thousands. Give the "
                f"decimal mark with {option('decimal', '.')} or {option('decimal', ',')}."
            )
        decimal = marks.pop()

    values = np.full(len(distinct), np.nan)
    for text_shape, rows in groups.items():
        if _form(text_shape).marks:
            values[rows] = _as_floats(distinct[rows], text_shape, decimal or ".")
    return np.where(abs(values) < _TOO_LARGE, values, np.nan)[codes]


def _mark_of_cells(
    texts: Array, groups: dict[str, Array], cite: Callable[[int], str], request: Request
) -> str | None:
    """Return the decimal mark that the `decimal` option gives or the texts need, or else None.

    Texts that contradict the option or each other are refused.
    """
    proofs: dict[str, int] = {}  # for each mark, a text that needs it
    for text_shape, rows in groups.items():
        if _form(text_shape).is_ambiguous:  # only a leading zero can tell, so try many
            proofs |= {mark: row for row in rows[:1000] if (mark := _proven_mark(texts[row]))}
        elif mark := _proven_mark(texts[rows[0]]):
            proofs.setdefault(mark, rows[0])
    if request.decimal and (other := proofs.keys() - {request.decimal}):
        raise ValueError(
            f"{cite(proofs[other.pop()])} is no number if {request.decimal!r} is the decimal "
            f"mark. Change or leave out {option('decimal')}."
        )
    if len(proofs) == 2:
        raise ValueError(
            f"The prices mix decimal marks: {cite(proofs['.'])}, but {cite(proofs[','])}. "
            "Write them all one way."
        )
    return request.decimal or next(iter(proofs), None)


def _as_floats(texts: Array, text_shape: str, decimal: str) -> Array:
    """Convert numbers that all have one shape."""
    form = _form(text_shape)
    # With an exponent there are no thousands, so either mark is the decimal one.
    unwanted = r"(?m)^[^0-9.,]+|[) '’]|-$" if form.exponent else rf"[^0-9\n{decimal}]"
    plain = re.sub(unwanted, "", _MONEY.sub("", "\n".join(texts)))
    values = np.array(plain.replace(",", ".").split("\n"), dtype=float)
    return 0.0 - values if form.negative else values  # unlike -values, this keeps 0 unsigned
