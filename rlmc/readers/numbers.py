"""Numbers as people write them: 1,234.5, 1.234,5, 1 234,5, (12.5), 12.5-, €12.5."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers.request import Request, option, quoted
from rlmc.readers.words import CURRENCY, by_shape, shape
from rlmc.support.arrays import Array

_MONEY = re.compile(rf" ?(?:{CURRENCY})(?:/[a-z]+)? ?", re.IGNORECASE)
_SIGNED = re.compile(r"(\(|[-+−–] ?)?([0.,' ’]*0[.,]?)([eE][-+]?0{1,3})?(\)|-)?")
_DIGITS = {
    mark: re.compile(rf"(?:0*|0{{1,3}}(?:[{other} '’]000)+|00?(?:,00)+,000)(?:[{mark}]0*)?")
    for mark, other in (".,", ",.")
}


class _Form(NamedTuple):
    marks: str  # the decimal marks under which it is a number
    negative: bool = False
    exponent: bool = False


@lru_cache(maxsize=4096)
def _form(pattern: str) -> _Form:
    match = _SIGNED.fullmatch(_MONEY.sub("", pattern)) if len(pattern) <= 60 else None
    if not match:
        return _Form("")
    before, digits, exponent, after = match.groups("")
    if (before == "(") != (after == ")") or (before and after == "-"):
        return _Form("")
    marks = "".join(mark for mark, rule in _DIGITS.items() if rule.fullmatch(digits))
    return _Form(marks, bool(after) or before.strip() not in ("", "+"), bool(exponent))


def is_number(text: str) -> bool:
    return bool(_form(shape(text)).marks)


def _proves(text: str) -> str:
    """The decimal mark that `text` must have, or "" if either or neither will do."""
    form = _form(shape(text))
    if form.exponent:
        return ""
    if len(form.marks) == 2:
        fraction = re.match(r"\D*0([.,])", text)  # no thousands begin with a zero
        return fraction[1] if fraction else ""
    return form.marks


def read_numbers(
    cells: Array, neighbours: Iterable[str], place: Callable[[int], str], request: Request
) -> Array:
    """Floats, NaN where a cell is no number. `neighbours` may show which mark is the decimal."""
    codes, distinct = pd.factorize(cells)
    groups = by_shape(distinct)

    def cite(index: int) -> str:
        return f"{quoted(distinct[index])} on {place(int(np.argmax(codes == index)))}"

    proofs: dict[str, int] = {}
    unsure = None
    for pattern, rows in groups.items():
        form = _form(pattern)
        if len(form.marks) == 2 and not form.exponent and re.search("[.,]", pattern):
            unsure = rows[0] if unsure is None else unsure
            proofs |= {mark: row for row in rows[:1000] if (mark := _proves(distinct[row]))}
        elif mark := _proves(distinct[rows[0]]):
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
    marks = set(request.decimal or proofs)
    if not marks and unsure is not None:
        marks = set(map(_proves, neighbours)) - {""}
        if len(marks) != 1:
            raise ValueError(
                f"The mark in {cite(unsure)} may set off decimals or thousands. Give the decimal "
                f"mark with {option('decimal', '.')} or {option('decimal', ',')}."
            )
    decimal = marks.pop() if marks else "."

    values = np.full(len(distinct), np.nan)
    for pattern, rows in groups.items():
        form = _form(pattern)
        if form.marks:
            # With an exponent there are no thousands, so either mark is the decimal.
            mark = ("," if "," in pattern else ".") if form.exponent else decimal
            text = _MONEY.sub("", "\n".join(distinct[rows]))
            kept = rf"[^0-9\n{mark}]" if not form.exponent else r"(?m)^[^0-9.,]+|[) '’]|-$"
            plain = re.sub(kept, "", text).replace(",", ".").split("\n")
            values[rows] = np.array(plain, dtype=float) * (-1 if form.negative else 1) + 0.0
    return np.where(abs(values) < 1e15, values, np.nan)[codes]
