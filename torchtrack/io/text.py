"""Read text files however they were saved: the one place that deals with encodings and separators."""

import codecs
import csv
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from numpy.typing import NDArray

from torchtrack.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_MOST_HEADER_LINES = 5
_INDEX_NAMES = ("", "index", "unnamed: 0")


def read_text(path: Path) -> str:
    """Return a file's text, with newlines as line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the mapping that a YAML file holds. An empty file is an empty mapping."""
    return parse_yaml(read_text(path), path)


def parse_yaml(text: str, path: Path, loader: type[yaml.SafeLoader] = yaml.SafeLoader) -> dict[str, Any]:
    try:
        content = yaml.load(text, loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: is not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path}: is not valid YAML: {error}") from error
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: expected lines of the form 'key: value'")
    return content or {}


class Table(NamedTuple):
    """Rows of numbers, with what is needed to point at a wrong one."""

    path: Path
    values: NDArray[np.float64]  # (rows, columns); NaN where a row ends early
    lines: NDArray[np.int64]  # (rows,) each row's line in the file
    header: list[str]

    def reject(self, wrong: NDArray[np.bool_], cause: str) -> None:
        """Raise an error that names the first row marked as `wrong`, if there is one."""
        if wrong.any():
            raise InputError(f"{self.path}, line {self.lines[wrong].min()}: {cause}")


def read_table(path: Path, columns: tuple[str, ...]) -> Table:
    """Read rows of numbers that begin with the given `columns`. Further columns are kept, as NaN if not numbers.

    Commas, semicolons, tabs, bars or spaces may separate the cells. Blank lines, comments, a title, a header and a
    spreadsheet's index column are passed over. A header that names all the `columns` may have them in any order.
    """
    numbered = [(number, line.strip(" ")) for number, line in enumerate(read_text(path).split("\n"), 1)]
    numbered = [(number, line) for number, line in numbered if line.strip(',;|"\t ') and not line.startswith("#")]
    separator = _find_separator([line for _, line in numbered[:50]])
    rows = [(number, _split(line, separator)) for number, line in numbered]
    start = next((index for index, (_, cells) in enumerate(rows[:_MOST_HEADER_LINES]) if not _is_heading(cells)), None)
    if start is None:  # no numbers: a header alone is an empty table, anything else is reported below
        start = 1 if len(rows) == 1 and len(rows[0][1]) >= len(columns) else 0
    header, rows = rows[start - 1][1] if start else [], rows[start:]
    if set(columns) <= set(names := [name.lower() for name in header]):
        order = [names.index(name) for name in columns] + [
            index for index, name in enumerate(names) if name not in (*columns, *_INDEX_NAMES)
        ]
        rows = [(number, _reordered(cells, order)) for number, cells in rows]
    elif _has_index_column(header, [cells for _, cells in rows], columns):
        rows = [(number, cells[1:]) for number, cells in rows]

    values = np.full((len(rows), max([len(columns), *(len(cells) for _, cells in rows)])), np.nan)
    for row, (number, cells) in zip(values, rows):
        numbers = [_to_number(cell) for cell in cells]
        if len(cells) < len(columns):
            cause = f"expected at least {len(columns)} values ({', '.join(columns)}), found {len(cells)}"
            raise InputError(f"{path}, line {number}: {cause}")
        if None in numbers[: len(columns)]:
            column = numbers.index(None)
            raise InputError(f"{path}, line {number}: {columns[column]} is {cells[column][:40]!r}, not a number")
        row[: len(numbers)] = numbers
    table = Table(path, values, np.array([number for number, _ in rows], dtype=np.int64), header)
    for name, column_values in zip(columns, values.T):
        table.reject(~np.isfinite(column_values), f"{name} is not a finite number")
    return table


def _find_separator(lines: list[str]) -> str | None:
    """Return the separator that most lines use, or None for white space."""
    inner = [line.strip(",;|\t ") for line in lines]
    for separator in ";|\t,":
        if 2 * sum(separator in line for line in inner) > len(lines):
            decimal_commas = separator == "," and re.fullmatch(r"[^\s,]+(,\d+)?( +[^\s,]+(,\d+)?){3,}", inner[-1])
            return None if decimal_commas else separator
    return None


def _split(line: str, separator: str | None) -> list[str]:
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _to_number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None


def _is_heading(cells: list[str]) -> bool:
    """Tell a title or a header, which is mostly words, from a row of numbers with a mistake in it."""
    numbers = sum(_to_number(cell) is not None for cell in cells)
    return numbers == 0 or (_to_number(cells[0]) is None and 2 * numbers <= len(cells))


def _reordered(cells: list[str], order: list[int]) -> list[str]:
    named = [cells[index] if index < len(cells) else "" for index in order]
    return named + cells[max(order) + 1 :]


def _has_index_column(header: list[str], rows: list[list[str]], columns: tuple[str, ...]) -> bool:
    if not header or not rows or len(header) < len(columns):
        return False
    unnamed = header[0].lower() in _INDEX_NAMES
    return unnamed or (columns[0] in header[1].lower() and columns[0] not in header[0].lower())
