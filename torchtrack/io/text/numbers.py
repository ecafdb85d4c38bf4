"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Sequence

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
    """Return the row and text of a cell such as 1.234: `anywhere`, or else in a column that also holds, say, 987."""
    hundreds = {column for row in rows for column, cell in enumerate(row) if _HUNDREDS.fullmatch(cell)}
    for index, row in enumerate(rows):
        for column, cell in enumerate(row):
            if (anywhere or column in hundreds) and cell.count(mark) == 1 and _GROUPED[mark].fullmatch(cell):
                return index, cell
    return None
