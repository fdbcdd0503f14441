"""Users' tables of vicarious calibration: factors or errors, per band and perhaps per campaign."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from enum import IntEnum

import numpy as np

from ..dates import dates_in_text
from ..errors import InputError
from ..methods.sensors.radiometry import vicarious_factor
from .table import Table

_BAND = re.compile(r"(?i)(?:radiance|band|channel|b|oa|m)?[\s_]*(\d\d?)(?:[.,]0+|[\s_]*radiance)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-./](\d\d?)[-./](\d{4})(?:[ T].*)?")
_ERROR_WORDS = re.compile(r"(?i)(?<![a-z])(rme|errors?|percent)(?![a-z])|%")
_FACTOR_WORDS = re.compile(r"(?i)(?<![a-z])(vc|factors?|gains?|coefficients?)(?![a-z])")
_NEAR_ONE = (0.7, 1.3)
_POSSIBLE = (0.2, 2.0)


class Meaning(IntEnum):
    AUTOMATIC = 0
    FACTORS = 1
    ERRORS = 2


@dataclass(frozen=True)
class VicariousFactors:
    """By band number, the factor of each campaign; an undated table has one, under None."""

    path: str
    meaning: Meaning
    factors: dict[int, dict[date | None, float]]

    @property
    def days(self) -> list[date]:
        return sorted({day for band in self.factors.values() for day in band if day})

    def on(self, day: date | None) -> dict[int, float]:
        """Linear between campaigns; before the first and after the last, theirs."""
        found = {}
        for number, campaigns in self.factors.items():
            times, factors = zip(*sorted((_time(one), value) for one, value in campaigns.items()))
            found[number] = float(np.interp(_time(day), times, factors))
        return found


@dataclass(frozen=True)
class _Cell:
    row: int
    column: int
    band: str
    day: str = ""


def read_calibration(table: Table, meaning: Meaning, band_count: int) -> VicariousFactors:
    """Bands may run across or down, and so may the campaigns' dates."""
    cells, label = _layout(table)
    if len({cell.column for cell in cells}) > 1:  # a campaign need not have measured every band
        cells = [cell for cell in cells if not cell.day or table.rows[cell.row][cell.column]]
    values = np.array([_value(table, cell) for cell in cells])
    if not cells:
        raise InputError(f"{table.path} holds no factors or errors. Fill them in.")
    meaning = meaning or _meaning(table, label, values, bool(cells[0].day))
    found: dict[int, dict[date | None, float]] = {}
    factors = vicarious_factor(values) if meaning is Meaning.ERRORS else values
    for cell, day, factor in zip(cells, _days(table, cells), factors.tolist()):
        number = int(match[1]) if (match := _BAND.fullmatch(cell.band)) else 0
        if not 1 <= number <= band_count:
            cause = f"'{cell.band}' is not a band. Number the bands from 1 to {band_count}"
        elif day in found.setdefault(number, {}):
            cause = f"band {number} is given twice{f' for {day}' if day else ''}. Keep one value"
        elif not _POSSIBLE[0] <= factor <= _POSSIBLE[1]:
            cause = (
                f"this would multiply the radiance by {factor:g}. Give a factor such as 0.985, or "
                "an error in percent such as 1.5, and say which in VICARIOUS_VALUES"
            )
        else:
            found[number][day] = factor
            continue
        raise table.error(cell.row, cell.column, cause)
    return VicariousFactors(table.path, meaning, found)


def _layout(table: Table) -> tuple[list[_Cell], str]:
    """The cells that hold values, and the text that may say what they are."""
    header, rows = table.header, list(enumerate(table.rows))
    band, day = (
        table.find("band", "bands", "channel", "band number"),
        table.find("date", "campaign"),
    )
    across = [column for column, name in enumerate(header) if _BAND.fullmatch(name)]
    if across:
        others = [column for column in range(len(header)) if column not in across]
        if day is None:
            day = next((column for column in others if _is_date(table.rows[0][column])), None)
        _check_headed(table, [column for column in others if column != day], "a band's number")
        if day is None and len(rows) > 1:  # beside a row of wavelengths, say
            rows = [(n, row) for n, row in rows if any(_says(row[c]) for c in others)] or rows
        cells = [_Cell(n, c, header[c], _day_text(table, n, day)) for n, _ in rows for c in across]
        return cells, " ".join(line[c] for line in (header, *(r for _, r in rows)) for c in others)
    band = next(c for c in (band, 0, 1) if c is not None and c != day)
    if dated := [column for column, name in enumerate(header) if _is_date(name)]:
        others = [c for c in range(dated[0], len(header)) if c not in (band, *dated)]
        _check_headed(table, others, "a date such as 2003-07-22")
        return [_Cell(n, c, row[band], header[c]) for n, row in rows for c in dated], header[band]
    rest = [c for c in range(len(header)) if c not in (band, day) and _holds_values(table, c)]
    named = [column for column in rest if _says(header[column])]
    if len(named or rest) != 1:
        raise InputError(
            f"{table.path}: cannot tell which column holds the calibration. Give the columns "
            "'band' and either 'factor' or 'error' (in percent), and 'date' for several campaigns."
        )
    (column,) = named or rest
    cells = [_Cell(n, column, row[band], _day_text(table, n, day)) for n, row in rows]
    return cells, header[column]


def _check_headed(table: Table, others: list[int], heading: str) -> None:
    """A slip in the header must not drop a column of values."""
    for column in others:
        if _holds_values(table, column):
            raise InputError(
                f"{table.path}: the column '{table.header[column]}' holds numbers, but is not "
                f"headed by {heading}. Correct its heading, or remove it."
            )


def _holds_values(table: Table, column: int) -> bool:
    return any(table.notation.values(text.rstrip("% ")) for text in table.texts(column))


def _day_text(table: Table, row: int, column: int | None) -> str:
    if column is not None and not _is_date(table.rows[row][column]):
        raise table.error(row, column, f"'{table.rows[row][column]}' is no date. Write 2003-07-22")
    return "" if column is None else table.rows[row][column]


def _value(table: Table, cell: _Cell) -> float:
    """A calibration is never in the thousands, so 1,004 is not ambiguous here."""
    text = table.rows[cell.row][cell.column].removesuffix("%").strip()
    values = table.notation.values(text)
    return min(values, key=abs) if values else table.number(cell.row, cell.column)


def _says(text: str) -> Meaning:
    if _ERROR_WORDS.search(text):
        return Meaning.ERRORS
    if _FACTOR_WORDS.search(text):
        return Meaning.FACTORS
    return Meaning.AUTOMATIC


def _meaning(table: Table, label: str, values: np.ndarray, is_dated: bool) -> Meaning:
    if said := _says(label):
        return said
    if any(cell.endswith("%") for row in table.rows for cell in row):
        return Meaning.ERRORS
    is_near_one = bool(((values > _NEAR_ONE[0]) & (values < _NEAR_ONE[1])).all())
    if is_near_one != is_dated:
        return Meaning.FACTORS if is_near_one else Meaning.ERRORS
    raise InputError(
        f"{table.path} does not say whether it holds factors or errors in percent. Set "
        "VICARIOUS_VALUES, or write 'factor' or 'error' in its header."
    )


def _is_date(text: str) -> bool:
    return bool(_YEAR_LAST.fullmatch(text) or dates_in_text(text))


def _days(table: Table, cells: Sequence[_Cell]) -> list[date | None]:
    """Day-first and month-first dates count only if just one of the two reads them all."""
    readings = []
    for form in ("{2}-{1:0>2}-{0:0>2}", "{2}-{0:0>2}-{1:0>2}"):
        matches = [_YEAR_LAST.fullmatch(cell.day) for cell in cells]
        texts = [form.format(*m.groups()) if m else cell.day for m, cell in zip(matches, cells)]
        days = [next(iter(dates_in_text(text)), None) for text in texts]
        if all(day or not text for day, text in zip(days, texts)) and days not in readings:
            readings.append(days)
    if len(readings) != 1:
        cell = next(cell for cell in cells if _YEAR_LAST.fullmatch(cell.day))
        cause = f"dates such as '{cell.day}' are ambiguous or impossible. Write them as 2003-07-22"
        raise table.error(cell.row, cell.column, cause)
    return readings[0]


def _time(day: date | None) -> int:
    return day.toordinal() if day else 0
