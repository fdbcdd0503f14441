"""ESA's tables of what each MERIS detector sees, as BEAM and SNAP ship them."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...progress import Progress
from ...tables.table import Table, key_of, read_table
from .meris import MERIS

_BANDS = len(MERIS.wavelengths)
# The limits of plausible values, in mW/(m^2.nm) and in nanometres.
_FLUXES = 500, 2500
_WAVELENGTHS = 390, 920


class SlopeRule(NamedTuple):
    """Whether a band gets the reflectance term, and the numbers of the bands of its slope."""

    is_on: bool
    lower: int
    upper: int


@dataclass(frozen=True, eq=False)
class SmileTables:
    """What the smile correction needs to know of the 15 bands.

    Parameters
    ----------
    reference_fluxes, reference_wavelengths
        (band,): the solar flux and the centre to which each band is corrected.
    fluxes, wavelengths
        (band, detector). The wavelengths are empty unless the reflectance term was asked for.
    land, water
        Each band's rule over that surface.
    """

    files: tuple[str, ...]
    reference_fluxes: np.ndarray
    reference_wavelengths: np.ndarray
    fluxes: np.ndarray
    wavelengths: np.ndarray
    land: tuple[SlopeRule, ...]
    water: tuple[SlopeRule, ...]


def read_smile_tables(
    folder: str, resolution: str, with_slopes: bool, encoding: str, progress: Progress
) -> SmileTables:
    """The tables of the "fr" or "rr" resolution in `folder`, or beside a file in it."""
    if os.path.isfile(folder):
        folder = os.path.dirname(os.path.abspath(folder))
    names = ["band_info", f"sun_spectral_flux_{resolution}"]
    if with_slopes:
        names.append(f"central_wavelen_{resolution}")
    paths = [_find(folder, name) for name in names]
    tables = [read_table(path, encoding, progress) for path in paths]
    info = tables[0]
    order = _order(info, _column(info, "band"), first=1)
    if len(order) != _BANDS:
        raise InputError(f"{info.path} has {len(order)} bands, not {_BANDS}. Give ESA's table.")
    fluxes = _per_detector(tables[1], _FLUXES)
    wavelengths = np.empty((_BANDS, 0))
    if with_slopes:
        wavelengths = _per_detector(tables[2], _WAVELENGTHS)
        if wavelengths.shape != fluxes.shape:
            raise InputError(
                f"{paths[1]} and {paths[2]} differ in length. Give both of ESA's whole."
            )
    return SmileTables(
        files=tuple(paths),
        reference_fluxes=_within(info, _column(info, "E0_theo"), _FLUXES)[order],
        reference_wavelengths=_within(info, _column(info, "lam_theo"), _WAVELENGTHS)[order],
        fluxes=fluxes,
        wavelengths=wavelengths,
        land=_rules(info, "land", order, with_slopes),
        water=_rules(info, "water", order, with_slopes),
    )


def _find(folder: str, name: str) -> str:
    for suffix in (".txt", ".csv", ".tsv", ".xlsx", ".ods"):
        path = os.path.join(folder, name + suffix)
        if os.path.isfile(path):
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
    """A column's numbers, which must lie within the limits."""
    lowest, highest = limits
    values = table.numbers(column)
    outside = np.flatnonzero((values < lowest) | (values > highest))
    if outside.size:
        row = outside[0]
        cause = f"{values[row]:g} lies outside {lowest} to {highest}. Restore ESA's value"
        raise table.error(row, column, cause)
    return values


def _order(table: Table, column: int, first: int) -> np.ndarray:
    """The rows in the order of a column that must count up without a gap or a repeat."""
    numbers = table.numbers(column)
    order = np.argsort(numbers, kind="stable")
    wrong = np.flatnonzero(numbers[order] != first + np.arange(len(order)))
    if wrong.size:
        place = wrong[0]
        cause = f"{first + place} should come here, once. Restore ESA's table"
        raise table.error(order[place], column, cause)
    return order


def _rules(
    table: Table, surface: str, order: np.ndarray, with_slopes: bool
) -> tuple[SlopeRule, ...]:
    """Each band's rule over "land" or "water", from the rows in `order`."""
    switch_column = _column(table, f"switch_{surface}")
    lower_column = _column(table, f"lower_{surface}")
    upper_column = _column(table, f"upper_{surface}")
    is_on = _within(table, switch_column, (0, 1)) == 1
    lower = _within(table, lower_column, (1, _BANDS)).astype(int)
    upper = _within(table, upper_column, (1, _BANDS)).astype(int)
    wrong = np.flatnonzero(is_on & (lower == upper))
    if wrong.size:
        cause = "a slope needs two different bands. Restore ESA's"
        raise table.error(wrong[0], upper_column, cause)
    return tuple(
        SlopeRule(with_slopes and bool(is_on[row]), int(lower[row]), int(upper[row]))
        for row in order
    )


def _per_detector(table: Table, limits: tuple[float, float]) -> np.ndarray:
    """(band, detector) values, from a table with a row for each detector."""
    detector_column = 0
    if any(table.header):
        detector_column = table.find("detector") or 0
    columns = [column for column in range(len(table.header)) if column != detector_column]
    # ESA counts the bands from 0 here: E0_band0 to E0_band14.
    numbered = {key_of(table.header[column]).rpartition("band")[2]: column for column in columns}
    if all(str(band) in numbered for band in range(_BANDS)):
        columns = [numbered[str(band)] for band in range(_BANDS)]
    if len(columns) != _BANDS:
        raise InputError(
            f"{table.path} has {len(columns)} columns after the detector's, not one for each of "
            f"the {_BANDS} bands. Give ESA's table."
        )
    values = np.array([_within(table, column, limits) for column in columns])
    return values[:, _order(table, detector_column, first=0)]
