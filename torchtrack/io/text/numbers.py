"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

# By its mark, a number in groups of thousands. 1,234 and 1.234 match, though they may just as well be fractions.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{point}]\d*)?")
    for mark, point in {",": ".", ".": ",", " '\N{RIGHT SINGLE QUOTATION MARK}": ".,"}.items()
}
_HUNDREDS = re.compile(r"[-+]?\d{3}")


def to_number(cell: str, thousands: str | None = None) -> float | None:
    """Return the number in a cell, or None. 1,234 and 1.234 are fractions, unless theirs is the mark of `thousands`."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if "_" in cell:  # which float() would pass over
        return None
    if not (thousands and thousands in cell and _GROUPED[thousands].fullmatch(cell)):
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    marks = next((marks for marks, pattern in _GROUPED.items() if pattern.fullmatch(cell)), None)
    return float(re.sub(f"[{marks}]", "", cell).replace(",", ".")) if marks else None


def has_fractions(rows: Sequence[Sequence[str]], mark: str) -> bool:
    """Tell whether some cell shows beyond doubt that `mark` is the decimal one."""
    cells = (cell for row in rows for cell in row if mark in cell)
    return any(not _GROUPED[mark].fullmatch(cell) and to_number(cell) is not None for cell in cells)


def find_doubtful(rows: Sequence[Sequence[str]], mark: str, anywhere: bool) -> tuple[int, str] | None:
    """Return the row and text of a cell such as 1.234 that may well be thousands.

    That is one `anywhere`, or else in a column that holds the likes of 987, and no plain fraction or 987.654.
    """
    for column in zip_longest(*rows, fillvalue=""):
        marked = [(index, cell) for index, cell in enumerate(column) if mark in cell]
        doubtful = [(index, cell) for index, cell in marked if cell.count(mark) == 1 and _GROUPED[mark].fullmatch(cell)]
        if not doubtful:
            continue
        fractions = has_fractions([column], mark) or any(_HUNDREDS.match(cell) for _, cell in doubtful)
        if anywhere or (not fractions and any(map(_HUNDREDS.fullmatch, column))):
            return doubtful[0]
    return None
