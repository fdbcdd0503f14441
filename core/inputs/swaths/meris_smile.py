"""ESA's tables of what each MERIS detector sees, as BEAM and SNAP ship them."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...progress import Progress
from ...tables.table import Table, key_of, read_table
from .meris import MERIS

_BANDS = len(MERIS.wavelengths)
_RULES = ("switch", "lower", "upper")
_FLUXES, _WAVELENGTHS = (500, 2500), (390, 920)


@dataclass(frozen=True, eq=False)
class SmileTables:
    """Every array runs over the 15 bands first.

    Parameters
    ----------
    fluxes, wavelengths
        Per detector. The wavelengths are empty unless the reflectance term was asked for.
    land, water
        Whether the reflectance term applies, and the numbers of the bands that give its slope.
    """

    files: tuple[str, ...]
    reference_fluxes: np.ndarray
    reference_wavelengths: np.ndarray
    fluxes: np.ndarray
    wavelengths: np.ndarray
    land: np.ndarray
    water: np.ndarray


def read_smile_tables(
    folder: str, resolution: str, with_slopes: bool, encoding: str, progress: Progress
) -> SmileTables:
    """The tables of the "fr" or "rr" resolution in `folder`, or beside a file in it."""
    folder = os.path.dirname(os.path.abspath(folder)) if os.path.isfile(folder) else folder
    names = ["band_info", f"sun_spectral_flux_{resolution}", f"central_wavelen_{resolution}"]
    paths = [_find(folder, name) for name in names[: 2 + with_slopes]]
    info, *detectors = (read_table(path, encoding, progress) for path in paths)
    order = _order(info, _column(info, "band"), 1)
    if len(order) != _BANDS:
        raise InputError(f"{info.path} has {len(order)} bands, not {_BANDS}. Give ESA's table.")
    fluxes, *wavelengths = map(_per_detector, detectors, (_FLUXES, _WAVELENGTHS))
    if wavelengths and wavelengths[0].shape != fluxes.shape:
        raise InputError(f"{paths[1]} and {paths[2]} differ in length. Give both of ESA's whole.")
    return SmileTables(
        tuple(paths),
        _within(info, _column(info, "E0_theo"), _FLUXES)[order],
        _within(info, _column(info, "lam_theo"), _WAVELENGTHS)[order],
        fluxes,
        wavelengths[0] if wavelengths else np.empty((_BANDS, 0)),
        _rules(info, "land")[order] * [with_slopes, 1, 1],
        _rules(info, "water")[order] * [with_slopes, 1, 1],
    )


def _find(folder: str, name: str) -> str:
    for suffix in (".txt", ".csv", ".tsv", ".xlsx", ".ods"):
        if os.path.isfile(path := os.path.join(folder, name + suffix)):
            return path
    raise InputError(
        f"SMILE_TABLES: {folder} has no {name}.txt. Give the folder with ESA's band_info.txt, "
        "sun_spectral_flux_*.txt and central_wavelen_*.txt, which come with SNAP."
    )


def _column(table: Table, name: str) -> int:
    column = table.find(name)
    if column is None:
        raise InputError(f"{table.path} has no column '{name}'. Give ESA's table, with its header.")
    return column


def _within(table: Table, column: int, limits: tuple[float, float]) -> np.ndarray:
    values = table.numbers(column)
    for row in np.flatnonzero((values < limits[0]) | (values > limits[1])):
        cause = f"{values[row]:g} lies outside {limits[0]} to {limits[1]}. Restore ESA's value"
        raise table.error(row, column, cause)
    return values


def _order(table: Table, column: int, first: int) -> np.ndarray:
    """The rows in the order of a column that must count up without a gap or a repeat."""
    numbers = table.numbers(column)
    order = np.argsort(numbers, kind="stable")
    for place in np.flatnonzero(numbers[order] != first + np.arange(len(order))):
        cause = f"{first + place} should come here, once. Restore ESA's table"
        raise table.error(order[place], column, cause)
    return order


def _rules(table: Table, surface: str) -> np.ndarray:
    columns = [_column(table, f"{rule}_{surface}") for rule in _RULES]
    limits = (0, 1), (1, _BANDS), (1, _BANDS)
    rules = np.array([_within(table, *pair) for pair in zip(columns, limits)]).astype(int).T
    for row in np.flatnonzero((rules[:, 0] == 1) & (rules[:, 1] == rules[:, 2])):
        raise table.error(row, columns[2], "a slope needs two different bands. Restore ESA's")
    return rules


def _per_detector(table: Table, limits: tuple[float, float]) -> np.ndarray:
    index = (table.find("detector") or 0) if any(table.header) else 0
    columns = [column for column in range(len(table.header)) if column != index]
    # ESA counts the bands from 0 here: E0_band0 to E0_band14.
    numbered = {key_of(table.header[column]).rpartition("band")[2]: column for column in columns}
    if all(str(band) in numbered for band in range(_BANDS)):
        columns = [numbered[str(band)] for band in range(_BANDS)]
    if len(columns) != _BANDS:
        raise InputError(
            f"{table.path} has {len(columns)} columns after the detector's, not one for each of "
            f"the {_BANDS} bands. Give ESA's table."
        )
    return np.array([_within(table, column, limits) for column in columns])[
        :, _order(table, index, 0)
    ]
