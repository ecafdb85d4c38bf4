"""Work out from a table's first lines what separates its cells, where its numbers begin and which column is which."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from torchtrack.errors import InputError
from torchtrack.io.text.numbers import to_number

SAMPLE_LINES = 200
_MOST_HEADINGS = 30
_MOT_COLUMNS = 10
_INDEX_NAMES = ("", "index", "unnamed0")
# What else headers call a column, as `plain_name` spells it. The likeliest comes first.
_ALIASES = {
    "frame": "frameid framenumber frameno framenum framenr frameindex frameidx",
    "id": "trackid trackerid personid pedestrianid pedid objectid targetid identity",
    "left": "l x1 xmin xtl x0 cx xc xcenter xcentre centerx centrex x",
    "top": "t y1 ymin ytl y0 cy yc ycenter ycentre centery centrey y",
    "width": "w right x2 xmax xbr",
    "height": "h bottom y2 ymax ybr",
    "score": "confidence conf confidencescore probability prob flag",
    "class": "classid cls category categoryid",
    "visibility": "vis visibilityratio",
    "time": "seconds",
    "x": "floorx worldx groundx xworld cx xc xcenter xcentre centerx centrex",
    "y": "floory worldy groundy yworld cy yc ycenter ycentre centery centrey",
    "u": "pixelx imagex xpixel ximage px",
    "v": "pixely imagey ypixel yimage py",
}
_KNOWN_NAMES = {*_ALIASES, *" ".join(_ALIASES.values()).split()}
_UNIT = r"\s*[(\[][^()\[\]]{0,20}[)\]]"
_CELL = r'[^\s,]+(,\d+([eE][-+]?\d+)?"?)?'
_SPACED = re.compile(rf"{_CELL}( +{_CELL}){{2,}}")  # numbers with decimal commas between spaces
# A spreadsheet's error in the first cell does not make its row a comment.
_COMMENT = re.compile(r"```|#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|#+[,;\t])")


class Layout(NamedTuple):
    separator: str | None  # None for white space
    start: int  # how many lines come before the numbers
    header: list[str]  # as in the file; empty where there is none
    width: int  # cells in the longest of the first rows
    places: list[int | None]  # the cell of each column that was asked for; None where a header shows there is none
    skipped: int  # 1 for a spreadsheet's index column, else 0

    def names(self, *columns: str) -> bool:
        """Tell whether the header has all these columns, under any of their names."""
        return all(_find_column(self.header, column) for column in columns)

    def cells_for(self, width: int) -> list[int | None]:
        """Return which cell of a row of this `width` goes into each column: those asked for, and then the others."""
        places = [place if place is not None and place < width else None for place in self.places]
        places += [place for place in range(self.skipped, width) if place not in self.places]
        while places and places[-1] is None:
            places.pop()
        return places


def holds_cells(line: str) -> bool:
    """Tell a row from a blank line, a line of bare separators and a comment."""
    line = line.strip(',;|"\t \N{NO-BREAK SPACE}')
    return bool(line) and not _COMMENT.match(line + ",")


def split_cells(line: str, separator: str | None) -> list[str]:
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def plain_name(heading: str) -> str:
    """Return a column's name without case, punctuation, unit or the word for a box: "BB_Left (px)" is "left"."""
    name = re.sub(rf"{_UNIT}|[ _](px|[cm]?m|s)$|[\W_]", "", heading.strip().lower())
    return re.sub(r"^(bbox|bb|box|position|pos)(?=.)", "", name)


def find_layout(path: Path, lines: Sequence[str], columns: Sequence[str], optional: Sequence[str]) -> Layout:
    """Find the `columns`, and after them the `optional` ones: by their names in a header, or else in this order."""
    numbered = [(index, line) for index, line in enumerate(lines) if holds_cells(line)][:SAMPLE_LINES]
    separator = _find_separator([line for _, line in numbered])
    rows = [split_cells(line, separator) for _, line in numbered]
    count = next((index for index, cells in enumerate(rows) if not _is_heading(cells, len(columns))), len(rows))
    if count > _MOST_HEADINGS:
        count = 0  # no table at all, as its first row will show
    start, rows = numbered[count][0] if count < len(rows) else len(lines), rows[count:]
    width = max(map(len, rows), default=0)

    wanted = list(dict.fromkeys([*columns, *optional]))
    line, header = _find_header(lines[:start], separator, width, wanted)
    found = [_find_column(header, name) for name in wanted]
    if separator == "," and _splits_fractions(rows, len(header)):
        cause = "commas seem to separate both the cells and their decimals; save it with semicolons or decimal points"
        raise InputError(f"{path}, line {start + 1}: {cause}")
    if count and not rows and not any(found):
        return Layout(separator, 0, [], 0, list(range(len(wanted))), 0)  # words alone are no empty table
    missing = [name for name, places in zip(columns, found) if not places and name not in optional]
    unnamed_first = len(header) >= max(len(columns), 2) and plain_name(header[0]) in _INDEX_NAMES
    may_have_index = len(header) < width and list(columns[:2]) == ["frame", "id"] and not unnamed_first
    has_index = may_have_index and _counts_rows(rows, len(columns))
    if has_index is None and not header:
        cause = "the first column may be the frame or a spreadsheet's index; add a header that names the columns"
        raise InputError(f"{path}, line {start + 1}: {cause}")
    if has_index or (has_index is None and len(header) == width - 1):
        header, unnamed_first = ["", *header] if header else [], True
        found = [[place + 1 for place in places] for places in found]
    skipped = int(unnamed_first or (bool(missing) and found[0] == [1]))

    usual = range(skipped, skipped + len(wanted))
    in_order = all(place in own for place, own in zip(usual, found[: len(columns)]) if own)
    if missing and not in_order:
        raise InputError(f"{path}, line {line}: the header has no column {missing[0]}; expected {', '.join(columns)}")
    places: list[int | None] = []
    for place, own, name in zip(usual, found, wanted):
        is_free = place >= len(header) or plain_name(header[place]) not in _KNOWN_NAMES
        keeps_place = in_order and (place in own or (not own and (is_free or name in missing)))
        places.append(place if keeps_place and (missing or not own) else own[0] if own else None)
    return Layout(separator, start, header, width, places, skipped)


def _find_separator(lines: list[str]) -> str | None:
    """Return the separator that most rows of numbers use, or None for white space."""
    inner = [line.strip(",;|\t ") for line in lines]
    inner = [line for line in inner if re.match(r"""[-+"\s]*\.?\d""", line)] or inner
    for separator in ";|\t,":
        if 2 * sum(separator in line for line in inner) > len(inner):
            decimal_commas = separator == "," and _SPACED.fullmatch(inner[-1])
            return None if decimal_commas else separator
    return None


def _is_heading(cells: list[str], columns: int) -> bool:
    """Tell a title or a header, which is mostly words, from a row of numbers with a mistake in it."""
    unnamed = cells[1:] if cells[:1] == [""] else cells
    if len(cells) > 4 and unnamed == [str(index) for index in range(len(unnamed))]:  # as pandas names columns
        return True
    numbers = sum(to_number(cell) is not None for cell in cells)
    return not numbers or (2 * numbers <= len(cells) and (to_number(cells[0]) is None or len(cells) < columns))


def _find_header(lines: Sequence[str], separator: str | None, width: int, wanted: list[str]) -> tuple[int, list[str]]:
    """Return the number and the cells of the line that names most columns. NumPy writes it as a comment."""
    best: tuple[tuple[int, int], int, list[str]] = ((0, 1), 0, [])
    for number, line in list(enumerate(lines, 1))[-_MOST_HEADINGS:]:
        is_comment = line.lstrip().startswith("#") and not re.match(r"#[,;\t]", line)
        text = line.lstrip("# ")
        cells = split_cells(text if separator else re.sub(_UNIT, "", text), separator)
        named = sum(bool(_find_column(cells, name)) for name in wanted)
        # Only the count of its words tells a header from a sentence that happens to have "frame" in it.
        fits = len(cells) == width or not width or not (is_comment or (separator is None and len(cells) > width))
        if fits and (named > 1 or (len(cells) >= max(width, 2) and not is_comment)):
            best = max(best, ((named, len(cells)), number, cells))
    return best[1:]


def _find_column(header: list[str], column: str) -> list[int]:
    """Return where a header may have this column, the likeliest place first."""
    names, aliases = [plain_name(name) for name in header], [plain_name(column), *_ALIASES.get(column, "").split()]
    if "z" in names and column in ("left", "top"):  # MOTChallenge's x, y and z are a place in the world
        aliases.pop()
    return [place for alias in aliases for place, name in enumerate(names) if name == alias]


def _splits_fractions(rows: list[list[str]], named: int) -> bool:
    """Tell whether 10,5 between commas stands for one number, as from a program that prints in its user's locale."""
    cells, widths = [cell for row in rows for cell in row[2:]], set(map(len, rows))
    if max(widths, default=0) <= (named + 1 if named else _MOT_COLUMNS) or any("." in cell for cell in cells):
        return False
    return len(widths) > 1 or any(re.fullmatch(r"0\d+", cell) for cell in cells)


def _counts_rows(rows: list[list[str]], columns: int) -> bool | None:
    """Tell an index that has no name, before frames and ids, from the frames of a scene with one person at a time.

    Returns None where the rows may be either: everyone in one frame, or one person in all.
    """
    if len(rows) < 2 or min(map(len, rows)) <= columns:
        return False
    index, frames, ids, last = ([to_number(row[place]) for row in rows] for place in (0, 1, 2, columns))
    counts = any(index == list(range(first, first + len(rows))) for first in (0, 1))
    if not counts or -1 in frames or not all(value is not None and value.is_integer() for value in frames + ids):
        return False
    if set(ids) == {-1}:
        return True
    # In a row of boxes, the cell after the last column is a score, or with an index a height.
    if columns >= 6 and not all(value is not None and value > 1 for value in last):
        return False
    return len(set(frames)) > 1 or (None if len(set(ids)) == len(ids) else False)
