"""A table of endmembers: its classes, its spectra, and the image band of each column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..lists import some
from ..progress import Progress
from ..raster.bands import Band, label, labels, match_bands
from ..raster.class_map import MAX_CLASSES
from ..raster.image import Image
from ..raster.legend import Legend, as_code
from ..tables.numbers import readings
from ..tables.table import Table, key_of, read_table

_NAMES = ("name", "class name", "endmember", "class", "material", "label")
_NOT_BANDS = {*map(key_of, _NAMES), "code", "pixels", "count", "colour", "color", "id", "fid"}
_BAND_NUMBER = re.compile(r"(b|band)?0*(\d{1,4})")
_WAVELENGTH = re.compile(r"(?:[a-z_ ]*\(?)(\d+(?:[.,]\d+)?) ?\(?(nm|[uµμ]m)?\)?", re.IGNORECASE)
_SAME_WAVELENGTH = 0.055


@dataclass(frozen=True, eq=False)
class EndmemberTable:
    """`spectra` is (endmember, column). Endmembers of one name share a class in `classes`."""

    path: str
    legend: Legend
    classes: list[int]
    columns: list[str]
    spectra: np.ndarray

    @classmethod
    def read(cls, source: str, encoding: str, progress: Progress) -> EndmemberTable:
        table = _one_row_each(read_table(source, encoding, progress))
        if not 2 <= len(table.rows) <= MAX_CLASSES:
            raise InputError(
                f"{table.path} has {len(table.rows)} row(s) of values. Give 2 to {MAX_CLASSES} "
                "endmembers, one per row: a name, then a value per band."
            )
        named = _name_column(table)
        columns = [
            column
            for column, header in enumerate(table.header)
            if column != named and key_of(header) not in _NOT_BANDS and table.holds_numbers(column)
        ]
        if not columns:
            raise InputError(f"{table.path} has no column of numbers. Give one for each band.")
        spectra = np.column_stack([table.numbers(column) for column in columns])
        legend, classes = _legend(table, named)
        return cls(table.path, legend, classes, [table.header[n] for n in columns], spectra)

    def columns_for(
        self, image: Image, chosen: Sequence[int], progress: Progress
    ) -> dict[int, int]:
        """The column of each band that has one. `chosen` are those in BANDS, if any."""
        found = _by_header(self.columns, image.bands, chosen)
        if found is None:
            fitting = [b for b in (range(len(image.bands)), chosen) if len(b) == len(self.columns)]
            if not fitting:
                raise InputError(
                    f"{self.path} has {len(self.columns)} columns of values, but {image.name} has "
                    f"{len(image.bands)} bands ({some(labels(image.bands), 8)}). Give a name and "
                    "then one column per band, head the columns with the bands' names or "
                    "wavelengths, or list in BANDS the bands that the columns hold."
                )
            found = {band: column for column, band in enumerate(fitting[0])}
            self._check_order(image, list(found), progress)
        if lacking := [label(image.bands, band) for band in chosen if band not in found]:
            raise InputError(
                f"BANDS: {self.path} has no column for {some(lacking)}. Leave that out, or add it."
            )
        return {band: found[band] for band in chosen or sorted(found)}

    def _check_order(self, image: Image, bands: list[int], progress: Progress) -> None:
        ours, theirs = [_as_band(name) for name in self.columns], [image.bands[n] for n in bands]
        pairs = match_bands(ours, theirs)[0]
        misplaced = [(i, j) for i, j in pairs if i != j and not _are_alike(ours[i], theirs[i])]
        if misplaced:
            column, band = misplaced[0]
            raise InputError(
                f"{self.path}: '{self.columns[column]}' is value column {column + 1}, but band "
                f"{bands[band] + 1} of {image.name}, and not all the other columns name a band. "
                f"Head the columns with the bands' names: {some(labels(image.bands), 8)}."
            )
        for one, other, band in zip(ours, theirs, bands):
            if one.centre and other.centre and not _are_alike(one, other):
                progress.warn(
                    f"The columns of {self.path} are taken in order, but '{one.name}' then stands "
                    f"for {label(image.bands, band)} at {other.centre:g} nm. Check the table."
                )
                break


def column_names(bands: Sequence[Band]) -> list[str]:
    """A header for each band by which `columns_for` finds it again."""
    keys = [key_of(band.name) for band in bands]
    return [
        band.name if key and keys.count(key) == 1 and key not in _NOT_BANDS else f"band {number}"
        for number, (band, key) in enumerate(zip(bands, keys), 1)
    ]


def _one_row_each(table: Table) -> Table:
    """Turns a spectral library, which has a row per wavelength and a column per endmember."""
    is_library = re.match("wavelength|lambda|bands?$|nm$", key_of(table.header[0]))
    if not is_library or any(_as_band(name).wavelength for name in table.header[1:]):
        return table
    if all(_BAND_NUMBER.fullmatch(key_of(name)) for name in table.header[1:]):
        return table
    rows = [
        (table.header[column], *(f"{value:.17e}" for value in table.numbers(column)))
        for column in range(1, len(table.header))
        if table.holds_numbers(column)
    ]
    header = ("name", *table.texts(0))
    return replace(table, header=header, rows=tuple(rows), lines=(table.lines[0] - 1,) * len(rows))


def _name_column(table: Table) -> int:
    named = table.find(*_NAMES)
    if named is None:
        texts = [n for n in range(len(table.header)) if any(table.texts(n))]
        texts = [n for n in texts if not table.holds_numbers(n)]
        named = texts[0] if texts else 0
        if not texts and all(readings(t) and as_code(t) is None for t in table.texts(0)):
            raise InputError(f"{table.path} has no column of names. Put one before the values.")
    for row, name in enumerate(table.texts(named)):
        if not name:
            raise table.error(row, named, "the endmember has no name. Give it one")
    return named


def _legend(table: Table, named: int) -> tuple[Legend, list[int]]:
    names, coded = table.texts(named), table.find("code")
    if coded is None or coded == named:
        legend, classes = Legend.of_names(names)
    else:
        for row, text in enumerate(table.texts(coded)):
            if as_code(text) is None:
                raise table.error(row, coded, f"'{text}' is not a class code. Write a whole number")
        legend, classes = Legend.of_names(table.texts(coded))
        legend = replace(legend, names=tuple(names[classes.index(n)] for n in sorted({*classes})))
    coloured = table.find("colour", "color")
    colours = {}
    for position, text in zip(classes, [] if coloured is None else table.texts(coloured)):
        if re.fullmatch(r"#[0-9a-fA-F]{6}", text):
            red, green, blue = bytes.fromhex(text[1:])
            colours[legend.codes[position]] = red, green, blue
    return replace(legend, colours=colours), classes


def _by_header(
    columns: Sequence[str], bands: Sequence[Band], chosen: Sequence[int]
) -> dict[int, int] | None:
    """Each band's column, if the headers account for all the columns or all the bands wanted."""
    keys, ours = [key_of(name) for name in columns], [_as_band(name) for name in columns]
    known = {key_of(name): band for band, name in enumerate(column_names(bands))}
    by_name = {known[key]: column for column, key in enumerate(keys) if key in known}
    if len(by_name) == len(columns):
        return by_name
    numbered = [_BAND_NUMBER.fullmatch(key) for key in keys]
    by_number = {int(match[2]) - 1: column for column, match in enumerate(numbered) if match}
    are_numbers = len(by_number) == len(columns) and set(by_number) <= set(range(len(bands)))
    # "B4" may be a sensor's name for a band that the file holds in another place.
    are_plain = all(match and match[1] != "b" for match in numbered) and len(chosen) != len(columns)
    has_all = len(columns) == len(bands)
    if are_numbers and (has_all or set(by_number) == set(chosen) or are_plain):
        return by_number
    # Narrow bands lie so close that only their order tells them apart.
    ranks = [
        np.argsort([b.centre or 0 for b in side], -1, "stable").tolist() for side in (bands, ours)
    ]
    if has_all and all(_are_alike(ours[column], bands[band]) for band, column in zip(*ranks)):
        return dict(zip(*ranks))
    pairs, rule = match_bands(ours, bands)
    found = {band: column for column, band in pairs}
    is_complete = len(found) == len(columns) or set(chosen or range(len(bands))) <= set(found)
    return found if is_complete and "order" not in rule else None


def _as_band(header: str) -> Band:
    match = _WAVELENGTH.fullmatch(header)
    number = float(match[1].replace(",", ".")) if match else 0.0
    if match and 0.3 <= number < 15 and (match[2] or not number.is_integer()):
        number *= 1000
    return Band(header, number if number >= 300 else None)


def _are_alike(one: Band, other: Band) -> bool:
    if not (one.centre and other.centre):
        return False
    return abs(one.centre - other.centre) <= _SAME_WAVELENGTH * one.centre
