"""Tables of numbers, read a block at a time: by NumPy where the block is regular, and else cell by cell."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchtrack.errors import InputError
from torchtrack.io.limits import LARGEST_NUMBER
from torchtrack.io.text.decoding import read_blocks
from torchtrack.io.text.layout import SAMPLE_LINES, Layout, find_layout, holds_cells, split_cells
from torchtrack.io.text.numbers import find_doubtful, has_fractions, to_number

Floats = NDArray[np.float64]

_MOST_PADDING = 10**7  # cells that only fill up rows that end early


class Table(NamedTuple):
    """Rows of numbers, with what is needed to point at a wrong one."""

    path: Path
    values: Floats  # (rows, columns); NaN where a row ends early
    lines: NDArray[np.int64]  # (rows,) each row's line in the file
    header: list[str]  # what the file calls each column of the values; empty where it has no header

    def reject(self, wrong: NDArray[np.bool_], cause: str) -> None:
        """Raise an error that names the first row marked as `wrong`, if there is one."""
        if wrong.any():
            raise InputError(f"{self.path}, line {self.lines[wrong].min()}: {cause}")

    def column(self, index: int) -> Floats:
        """Return a column that the file need not have; then it is NaN."""
        return self.values[:, index] if index < self.values.shape[1] else np.broadcast_to(np.nan, len(self.values))


def read_table(
    path: Path, columns: Sequence[str], optional: Sequence[str] = (), most_columns: int | None = None
) -> Table:
    """Read rows of numbers that begin with the given `columns`. Further columns are kept, as NaN if not numbers.

    Commas, semicolons, tabs, bars or spaces may separate the cells. Blank lines, comments, a title, a header and a
    spreadsheet's index column are passed over. A header that names all the `columns` may have them in any order.

    Args:
        path: The file.
        columns: The names of the columns that every row must have.
        optional: Those of the columns that may follow. One that is among the `columns` too may be missing only where
            a header shows it.
        most_columns: Keep no more than these.
    """
    with closing(read_blocks(path)) as blocks:
        head = _first_lines(blocks)
        reader = _Reader(path, columns, find_layout(path, head, columns, optional), most_columns)
        try:
            for block in chain(["\n".join(head[reader.layout.start :])], blocks):
                reader.add(block)
        except MemoryError as error:
            raise InputError(f"{path}: does not fit in this machine's memory; split it") from error
    return reader.table()


def peek_table(path: Path) -> Layout:
    """Return a table's header and width from its first lines, to choose its reader by."""
    with closing(read_blocks(path)) as blocks:
        return find_layout(path, _first_lines(blocks), (), ("frame", "id", "x", "y", "width", "height", "u", "v"))


def _first_lines(blocks: Iterator[str]) -> list[str]:
    lines: list[str] = []
    for block in blocks:
        lines += (new := block.split("\n"))
        if len(lines) > SAMPLE_LINES and any(map(holds_cells, new)):
            break
    return lines


class _Reader:
    """Collects a table's rows. The arrays grow in place, so that a long file is never held twice."""

    def __init__(self, path: Path, columns: Sequence[str], layout: Layout, most_columns: int | None) -> None:
        self.path, self.columns, self.layout, self.most_columns = path, columns, layout, most_columns
        self.values, self.lines = np.zeros((0, len(columns))), np.zeros(0, dtype=np.int64)
        self.next_line, self.characters = layout.start + 1, 0
        self.thousands: str | None = None  # its mark, once the file has shown it; "" where both marks are decimal

    def table(self) -> Table:
        names = self.layout.header
        places = self.layout.cells_for(len(names))[: self.most_columns]
        return Table(self.path, self.values, self.lines, ["" if place is None else names[place] for place in places])

    def add(self, block: str) -> None:
        lines = block.split("\n")
        kept = [index for index, line in enumerate(lines) if line[:1].isdigit() or holds_cells(line)]
        numbers = np.array(kept, dtype=np.int64) + self.next_line
        self.next_line, self.characters = self.next_line + len(lines), self.characters + len(block)
        if not kept:
            return
        lines = lines if len(kept) == len(lines) else [lines[index] for index in kept]
        commas = "," in block and (self.layout.separator != "," or '"' in block)
        if self.thousands is None and (commas or (self.layout.separator in (";", "\t") and "." in block)):
            self.thousands = self._find_thousands(lines, numbers)
        cells = self._parse_regular(lines, commas)
        values = self._parse_any(lines, numbers) if cells is None else self._arranged(cells)

        table = Table(self.path, values, numbers, [])
        for name, place, column in zip(self.columns, self.layout.places, values.T):
            if place is not None:
                table.reject(~np.isfinite(column), f"{name} is not a finite number")
                table.reject(np.abs(column) > LARGEST_NUMBER, f"{name} is beyond the limit of {LARGEST_NUMBER:g}")
        self._append(values, numbers)

    def _find_thousands(self, lines: list[str], numbers: NDArray[np.int64]) -> str | None:
        separator = self.layout.separator
        rows = [split_cells(line, separator) for line in lines]
        points, commas = has_fractions(rows, "."), has_fractions(rows, ",")
        # Beside one decimal mark the other is that of thousands; but a spreadsheet may use either for whole columns.
        marks = ",." if points == commas else "," if commas else "." * (separator != ",")
        for mark in marks:
            if doubtful := find_doubtful(rows, mark, anywhere=mark == separator and not commas):
                index, cell = doubtful
                readings = f"{cell} may be {cell.replace(mark, '')} or a fraction"
                advice = "save the file without thousands separators, and with decimal points between commas"
                raise InputError(f"{self.path}, line {numbers[index]}: {readings}; {advice}")
        if points != commas:
            return "," if points else "."
        # Both marks are decimal, or fractions have three digits each, or there are none so far.
        return "" if any(mark in cell for row in rows for cell in row for mark in ",.") else None

    def _parse_regular(self, lines: list[str], commas: bool) -> Floats | None:
        """Return the cells of rows that are equally long and all plain numbers, or else None."""
        separator = self.layout.separator
        if self.thousands and self.thousands != separator and any(self.thousands in line for line in lines):
            return None
        if commas and separator != ",":
            lines = [line.replace(",", ".") for line in lines]
        if separator and lines[0].rstrip(" ").endswith(separator):
            lines = [line.rstrip(separator + " ") for line in lines]
        if '"' in lines[0] and any(line.count('"') % 2 for line in lines):
            return None
        try:
            quote = '"' if '"' in lines[0] else None
            cells = np.loadtxt(lines, delimiter=separator, comments=None, quotechar=quote, ndmin=2)
        except ValueError:
            return None
        needed = max((place for place in self.layout.places[: len(self.columns)] if place is not None), default=0)
        return cells if len(cells) == len(lines) and cells.shape[1] > needed else None

    def _parse_any(self, lines: list[str], numbers: NDArray[np.int64]) -> Floats:
        needed = [(name, place) for name, place in zip(self.columns, self.layout.places) if place is not None]
        rows = []
        for line, number in zip(lines, numbers):
            cells = split_cells(line, self.layout.separator)
            rows.append(row := [to_number(cell, self.thousands) for cell in cells])
            if any(place >= len(cells) for _, place in needed):
                count = max(place for _, place in needed) + 1
                cause = f"expected at least {count} values ({', '.join(self.columns)}), found {len(cells)}"
                raise InputError(f"{self.path}, line {number}: {cause}")
            for name, place in needed:
                if row[place] is None:
                    raise InputError(f"{self.path}, line {number}: {name} is {cells[place][:40]!r}, not a number")
        longest = max(rows, key=len)
        self._check_padding(len(rows), len(longest), numbers[rows.index(longest)])
        return self._arranged(np.array([row + [math.nan] * (len(longest) - len(row)) for row in rows], dtype=float))

    def _arranged(self, cells: Floats) -> Floats:
        places = self.layout.cells_for(cells.shape[1])[: self.most_columns]
        values = cells[:, [place or 0 for place in places]]
        values[:, [place is None for place in places]] = np.nan
        return values

    def _append(self, values: Floats, numbers: NDArray[np.int64]) -> None:
        before, width = len(self.lines), max(self.values.shape[1], values.shape[1])
        self._check_padding(before + len(values), width, numbers[0])
        if width > self.values.shape[1]:
            self.values = np.pad(self.values, [(0, 0), (0, width - self.values.shape[1])], constant_values=np.nan)
        self.values.resize((before + len(values), width), refcheck=False)
        self.lines.resize(before + len(values), refcheck=False)
        self.values[before:, values.shape[1] :] = np.nan
        self.values[before:, : values.shape[1]], self.lines[before:] = values, numbers

    def _check_padding(self, rows: int, width: int, line: int) -> None:
        if rows * width > self.characters + _MOST_PADDING:
            raise InputError(f"{self.path}, line {line}: a row near here has {width:,} values, and most have far fewer")
