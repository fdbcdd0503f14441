"""The one reader of users' tables, as spreadsheets save them and people type them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from statistics import median_high

import numpy as np

from ..errors import InputError
from ..progress import DEFAULT_PROGRESS, Progress
from .numbers import Notation, readings
from .rows import Row, read_rows, split_source

# Words that mark a row as the header, even if the rest of it is numbers.
_CORNER = re.compile(
    r"((name|class|classe|endmember|material|landcover|landuse|cover|label|type|category|band"
    r"|channel|wavelength|date|detector|id|nm|klasse|naam|nom|nombre|clase|spectrum|spectra)s?){1,3}"
)
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "totaal")
_WAVELENGTH_RANGES = ((300, 15_000), (0.3, 15))


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, every row as wide as `header`.

    Parameters
    ----------
    path
        The file, without any sheet name.
    header
        The column names; all empty if the file has no header.
    lines
        Each row's line in the file, for messages.
    """

    path: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    notation: Notation

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that occurs, ignoring case and punctuation."""
        keys = [key_of(name) for name in self.header]
        for key in map(key_of, names):
            if keys.count(key) > 1:
                raise InputError(f"{self.path} has several columns '{key}'. Keep one of them.")
            if key in keys:
                return keys.index(key)
        return None

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def holds_numbers(self, column: int) -> bool:
        """Whether any cell of the column is a number; `numbers` then names those that are not."""
        return any(map(readings, self.texts(column)))

    def numbers(self, column: int, allow_empty: bool = False) -> np.ndarray:
        """The column as floats; empty cells are NaN, if allowed."""
        return np.array(
            [
                np.nan if allow_empty and not row[column] else self.number(index, column)
                for index, row in enumerate(self.rows)
            ]
        )

    def number(self, row: int, column: int) -> float:
        text = self.rows[row][column]
        values = self.notation.values(text)
        if len(values) > 1:
            raise self.error(
                row,
                column,
                f"'{text}' is ambiguous: its mark may be a decimal or a thousands separator, so it "
                f"may mean {values[0]:g} or {values[1]:g}. Write every number with a decimal "
                "point and no thousands separator, or save the table as .xlsx",
            )
        if not values:
            cause = f"'{text}' is not a number" if text else "the cell is empty"
            raise self.error(row, column, f"{cause}. Write a plain number such as 0.25")
        return values[0]

    def error(self, row: int, column: int, cause_and_remedy: str) -> InputError:
        name = f"'{self.header[column]}'" if self.header[column] else column + 1
        return InputError(
            f"{self.path}, line {self.lines[row]}, column {name}: {cause_and_remedy}."
        )


def read_table(source: str, encoding: str = "", progress: Progress = DEFAULT_PROGRESS) -> Table:
    """Read a text file, or a workbook (`book.xlsx`, or `book.xlsx|layername=Sheet`).

    `encoding`, the user's ENCODING, applies to text without a byte-order mark. Titles, comments,
    blank rows and empty columns are left out.
    """
    path = split_source(source)[0]
    rows, separator = read_rows(source, encoding, progress)
    header, body = _header_and_body(_without_notes(rows), path)
    if len(body) > 1 and key_of(body[-1].cells[0]) in _TOTALS:
        progress.warn(f"{path}, line {body.pop().line} is a row of totals, and is left out.")
    if not body:
        raise InputError(f"{path} has no rows of values. Fill them in below the header.")
    names = _names(header, body, path, separator)
    width = max(len(names), *(len(row.cells) for row in body))
    grid = [cells + ("",) * (width - len(cells)) for cells in (names, *(r.cells for r in body))]
    used = [column for column in range(width) if any(cells[column] for cells in grid)]
    names, *values = (tuple(cells[column] for column in used) for cells in grid)
    notation = Notation.of(cell for cells in grid for cell in cells)
    return Table(path, names, tuple(values), tuple(row.line for row in body), notation)


def key_of(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _without_notes(rows: list[Row]) -> list[Row]:
    """Drops comments and margins, but not a class named "#1" or a header behind a comment sign."""
    widths = {len(row.filled) for row in rows[-200:] if not row.filled[0].startswith("#")}
    kept: list[Row] = []
    for row in rows:
        first = row.filled[0]
        is_full = len(row.filled) > 1 and (len(row.filled) in widths or not widths)
        if not (first.startswith("```") or (first.startswith("#") and not is_full)):
            kept.append(row)
        elif row.cells[0] == "#" and len(row.filled) - 1 in widths and not kept:
            kept.append(Row(row.line, row.cells[1:]))
    wide = [row for row in kept if len(row.filled) > 1]
    margin = min((row.cells.index(row.filled[0]) for row in wide), default=0)
    return [Row(row.line, row.cells[margin:]) for row in kept if any(row.cells[margin:])]


def _header_and_body(rows: list[Row], path: str) -> tuple[Row | None, list[Row]]:
    widths = Counter(len(row.filled) for row in rows[:200] if row.number_count)
    if not widths:
        return (rows[0] if rows else None), rows[1:]
    usual = max(widths, key=lambda width: (widths[width] * width, width))
    first = _first_with_numbers(rows, usual)
    # Of a title, group names, column names and units, the names differ most among themselves.
    named = max(
        (row for row in reversed(rows[:first]) if len(row.filled) >= min(usual, 2)),
        key=lambda row: (min(len(set(row.filled)), usual), not row.number_count, _has_label(row)),
        default=None,
    )
    may_be_title = True
    if named is not None:
        names_needed = usual if named.cells[0] else usual - 1  # the corner may be empty
        may_be_title = len(named.filled) < names_needed
    if _is_plainly_header(rows[first], rows[first + 1 :]) or (
        may_be_title and _is_header(rows[first], rows[first + 1 :], path)
    ):
        return rows[first], [row for row in rows[first + 1 :] if not _is_units(row)]
    if first and named is None and _is_split_column(rows[first:]):
        named = rows[first - 1]
    start = rows.index(named) + 1 if named else first
    # A row without numbers just below the header may be units, or a first row of bad values.
    return named, [row for row in rows[start:first] if not _is_units(row)] + rows[first:]


def _first_with_numbers(rows: list[Row], usual: int) -> int:
    """Where the rows of numbers begin. A title may hold numbers too, but fewer."""
    counts = [row.number_count if len(row.filled) >= usual else 0 for row in rows[:200]]
    least = median_high(filter(None, counts))
    first = next(index for index, count in enumerate(counts) if count >= least)
    while first and not _has_corner(rows[first]):
        before = rows[first - 1]
        if not before.number_count or len(before.filled) <= usual / 2:
            break
        first -= 1
    return first


def _is_units(row: Row) -> bool:
    has_name = bool(row.cells[0]) and not re.match(r"(?i)units?\b|[-\[(]", row.cells[0])
    return not row.number_count and not has_name


def _has_label(row: Row) -> bool:
    return bool(_CORNER.fullmatch(key_of(row.cells[0])))


def _has_corner(row: Row) -> bool:
    return not row.cells[0] or _has_label(row)


def _is_plainly_header(row: Row, body: list[Row]) -> bool:
    """Numbers that name the columns, whatever stands above them."""
    numbers = _sizes([row])
    if _has_label(row):
        return bool((np.diff(numbers) > 0).all())
    return bool(numbers.min() >= 300 and 0 < _sizes(body[:200]).max(initial=0) <= 1.5)


def _is_split_column(body: list[Row]) -> bool:
    """Whether these may be one column of numbers, cut in two at their decimal commas."""
    return all(len(row.cells) == 2 and all(map(str.isdecimal, row.cells)) for row in body)


def _is_header(row: Row, body: list[Row], path: str) -> bool:
    """Whether a first row that holds numbers names the columns, by wavelength or band number."""
    if _has_corner(row):
        return True
    if readings(row.cells[0]) or not body:
        return False
    numbers, values = _sizes([row]), _sizes(body)
    if len(numbers) < body[0].number_count:  # "8A" among band numbers, or a bad value?
        return bool(((numbers % 1 == 0) & (numbers > 0) | (numbers >= 300)).all())
    if np.diff(numbers).tolist() == [1] * (len(numbers) - 1) and numbers[0] in (0, 1):
        return len(numbers) > 1
    may_be_bands = any(
        low <= numbers[0] and numbers[-1] <= high for low, high in _WAVELENGTH_RANGES
    )
    if (np.diff(numbers) <= 0).any():
        return False
    if not may_be_bands:  # a choice of band numbers, above reflectances?
        return not (numbers % 1).any() and values.max(initial=0) <= 1.5
    if numbers[-1] > 3 * values.max(initial=0) and (numbers[0] >= 300 or numbers[-1] > 1.5):
        return True
    if len(numbers) > 2 and not (numbers % 1).any() and (values % 1 > 0).mean() > 0.5:
        return True
    raise InputError(
        f"{path}, line {row.line}: the row '{row.cells[0]}' is ambiguous: it may be a header of "
        "wavelengths or a row of values. If it is the header, write 'name' in its first cell; if "
        "not, add a header."
    )


def _sizes(rows: list[Row]) -> np.ndarray:
    found = [readings(cell) for row in rows for cell in row.cells]
    return np.array([min(map(abs, values.values())) for values in found if values])


def _names(header: Row | None, body: list[Row], path: str, separator: str) -> tuple[str, ...]:
    if header is None:
        return ()
    names = header.cells
    if separator and all(len(row.cells) == len(names) + 1 for row in body):
        has_points = any("." in cell for cell in body[0].cells[1:])
        if has_points and body[0].cells[-1] and not _has_corner(header):
            return ("", *names)  # R writes no name above its column of row names
    named = max(index for index, name in enumerate(names) if name) + 1
    for row in body:
        beyond = [cell for cell in row.cells[named:] if cell]
        if separator == "," and any(map(str.isdecimal, beyond)):
            raise InputError(
                f"{path}, line {row.line} has {len(row.filled)} cells, but the header has {named}. "
                "If commas serve both as separators and as decimal commas, that is ambiguous: "
                "write decimal points, or separate the cells with semicolons."
            )
        if any(row.cells[len(names) :]):
            raise InputError(
                f"{path}, line {row.line} has {len(row.filled)} cells, but the header has {named}. "
                "Give every column a name, and put quotes around names that hold the separator."
            )
    return names
