"""Makes a MERIS or OLCI product out of named variables, whichever file format holds them."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import cast

import numpy as np

from ...dates import Period, dates_in_text
from ...errors import InputError
from ...raster.bands import Band
from ...raster.derived import NormalisedDifference
from ...raster.grid import UNPLACED
from ...raster.sources import FileBand, Source
from ...raster.swaths.geometry import Swath
from ...raster.swaths.layers import (
    ANGLES,
    DETECTOR,
    FLAGS,
    FLUX_KEY,
    NUMBER_KEY,
    PIXEL_FLUX,
    PRODUCT_KEY,
    Flagged,
    Repeats,
    TiePoints,
)
from ...raster.tiles import checkpoint
from ...raster.window import Window
from ..assembling.product import Channel, Product
from ..identifying.dating import named_period

RADIANCE_UNIT = "mW/(m^2.sr.nm)"
_COMMON_NAMES = ("blue", "green", "red", "nir")
# The most exact first: corrected for relief, per pixel or at tie points, then SNAP's additions.
_COORDINATES = (
    ("corr_longitude", "corr_latitude"),
    ("longitude", "latitude"),
    ("lon", "lat"),
    ("TP_longitude", "TP_latitude"),
)
_FLUX_ROWS = 8
_LARGEST_FLOAT32_BIT = 1 << 23
# The Earth's orbit: a day of perihelion, the days from one to the next, and the eccentricity.
_PERIHELION = date(2000, 1, 3)
_ORBIT_DAYS = 365.2596
_ECCENTRICITY = 0.0167


@dataclass(frozen=True)
class SwathVariable:
    """A layer in physical units on the product's pixels, and what its file says of it."""

    load: Callable[[], Source]
    path: str = ""
    wavelength: float | None = None
    flux: float | None = None


@dataclass(frozen=True)
class SwathContents:
    """What a file format yields. `start` is the time of the first row, as the file writes it."""

    name: str
    variables: Mapping[str, SwathVariable]
    product_type: str = ""
    start: str = ""
    notes: tuple[str, ...] = ()

    @property
    def period(self) -> Period:
        days = dates_in_text(self.start)
        return Period.starting(days[0]) if days else named_period(self.name)


@dataclass(frozen=True)
class Instrument:
    """The names and constants of MERIS or OLCI, in one way of packaging its products.

    Parameters
    ----------
    product_type
        What the types of its products start with.
    radiance, short_name, pixel_flux
        Formats that make names of a band's number.
    wavelengths
        The bands' nominal centres, in nanometres.
    common_bands
        The numbers of blue, green, red and nir.
    angles
        Its names for `ANGLES`.
    flags
        The name of its layer of flags.
    land, bright, invalid, duplicate
        The bit of each flag.
    """

    name: str
    product_type: str
    radiance: str
    short_name: str
    wavelengths: Sequence[float]
    common_bands: tuple[int, int, int, int]
    angles: tuple[str, ...]
    flags: str
    land: int
    bright: int
    invalid: int
    duplicate: int
    pixel_flux: str = ""

    def numbers_in(self, names: Container[str]) -> list[int]:
        """The numbers of the bands whose radiances are among these names."""
        numbers = range(1, len(self.wavelengths) + 1)
        return [number for number in numbers if self.radiance.format(number) in names]


def swath_product(instrument: Instrument, contents: SwathContents) -> Product:
    """The radiances and their NDVI, with the masks, angles and coordinates that the file has."""
    numbers = instrument.numbers_in(contents.variables)
    if not numbers:
        raise InputError(
            f"{contents.name} is incomplete: its radiance bands ({instrument.radiance.format(1)} "
            "and the others) are missing. Download or export it again."
        )
    first = contents.variables[instrument.radiance.format(numbers[0])].load()
    extras = _extras(instrument, contents, numbers, first)
    channels = [_channel(instrument, contents, number, extras, first) for number in numbers]
    flags = extras.get(FLAGS)
    return Product(
        name=contents.name,
        sensor=instrument.name,
        period=contents.period,
        channels=channels + _ndvi(channels),
        masks=(Flagged(flags, instrument.invalid),) if flags else (),
        clouds=(Flagged(flags, instrument.bright, is_cloud=True),) if flags else (),
        missing_clouds="" if flags else instrument.flags,
        notes=contents.notes + _notes_on_absent(instrument, contents, channels),
        swath=_swath(instrument, contents, extras, first),
        extras=extras,
        dated_by="the product's start time",
    )


def with_modelled_flux(contents: SwathContents, fluxes: Mapping[str, float]) -> SwathContents:
    """Gives each band that states no solar flux the one of that day: flux at 1 AU / distance^2.

    The Sun's distance in AU is 1 - eccentricity * cos(2 pi * days since perihelion / year).
    """
    variables = dict(contents.variables)
    lacking = [name for name in fluxes if name in variables and not variables[name].flux]
    if not lacking:
        return contents
    days = (contents.period.first - _PERIHELION).days
    distance = 1 - _ECCENTRICITY * np.cos(2 * np.pi * days / _ORBIT_DAYS)
    for name in lacking:
        variables[name] = replace(variables[name], flux=float(fluxes[name] / distance**2))
    note = (
        f"{contents.name} states no solar flux, so the sensor's nominal flux for its date is used."
    )
    return replace(contents, variables=variables, notes=(*contents.notes, note))


def _load(contents: SwathContents, name: str, like: Source) -> Source:
    """A variable, which must have the size of `like`."""
    checkpoint()
    source = contents.variables[name].load()
    if source.grid.window != like.grid.window:
        raise InputError(
            f"{contents.name}: {name} has {source.grid.width} x {source.grid.height} pixels, but "
            f"the radiances have {like.grid.width} x {like.grid.height}. Download or export the "
            "product again."
        )
    return source


def _extras(
    instrument: Instrument, contents: SwathContents, numbers: Sequence[int], like: Source
) -> dict[str, Source]:
    """The angles, flags, detectors and fluxes that the file has, under our names for them."""
    names = dict(zip(ANGLES, instrument.angles))
    names[FLAGS] = instrument.flags
    names[DETECTOR] = DETECTOR
    for number in numbers:
        names[f"{PIXEL_FLUX}{number}"] = instrument.pixel_flux.format(number)
    return {
        key: _as_extra(key, _load(contents, name, like), instrument)
        for key, name in names.items()
        if name in contents.variables
    }


def _as_extra(key: str, source: Source, instrument: Instrument) -> Source:
    if isinstance(source, TiePoints):
        return replace(source, is_cyclic=key.endswith("azimuth"))
    if isinstance(source, FileBand) and key == FLAGS:
        # Float32 would lose the lower of 32 bits, and any pattern of them is a value.
        dtype = "float64" if instrument.land > _LARGEST_FLOAT32_BIT else "float32"
        return replace(source, fills=(), dtype=dtype)
    if isinstance(source, FileBand) and key not in ANGLES and -1 not in source.fills:
        return replace(source, fills=(*source.fills, -1))  # where no detector saw the pixel
    return source


def _notes_on_absent(
    instrument: Instrument, contents: SwathContents, channels: Sequence[Channel]
) -> tuple[str, ...]:
    absent = [name for name in (*instrument.angles, DETECTOR) if name not in contents.variables]
    if any(FLUX_KEY not in dict(channel.band.metadata) for channel in channels):
        absent.append("solar flux")
    if not absent:
        return ()
    listed = ", ".join(absent)
    return (f"{contents.name} has no {listed}, so some radiometric corrections cannot be made.",)


def _channel(
    instrument: Instrument,
    contents: SwathContents,
    number: int,
    extras: Mapping[str, Source],
    like: Source,
) -> Channel:
    name = instrument.radiance.format(number)
    variable = contents.variables[name]
    is_typed = contents.product_type.startswith(instrument.product_type)
    facts = {
        PRODUCT_KEY: contents.product_type if is_typed else instrument.product_type,
        NUMBER_KEY: str(number),
    }
    per_pixel = extras.get(f"{PIXEL_FLUX}{number}")
    mean_flux = _mean_flux(per_pixel) if per_pixel else None
    flux = mean_flux or variable.flux
    if flux:
        facts[FLUX_KEY] = f"{flux:.8g}"
    band = Band(
        name=name,
        wavelength=variable.wavelength or instrument.wavelengths[number - 1],
        unit=RADIANCE_UNIT,
        metadata=tuple(sorted(facts.items())),
    )
    common = [alias for alias, n in zip(_COMMON_NAMES, instrument.common_bands) if n == number]
    return Channel(
        band,
        load=partial(_load, contents, name, like),
        path=variable.path,
        aliases=(*common, instrument.short_name.format(number)),
    )


def _mean_flux(source: Source) -> float | None:
    """The mean over the detectors. Every row holds them all, so a few rows do."""
    width, height = source.grid.width, source.grid.height
    for row in (height // 2, 0, max(height - _FLUX_ROWS, 0)):
        values = source.read(Window(0, row, width, _FLUX_ROWS) & source.grid.window)
        if (values > 0).any():
            return float(values[values > 0].mean(dtype=float))
    return None


def _ndvi(channels: Sequence[Channel]) -> list[Channel]:
    """The NDVI of top-of-atmosphere reflectances, if nir and red are there with their fluxes.

    The sun's angle cancels in it, so radiance / flux stands for each reflectance.
    """
    by_alias = {alias: channel for channel in channels for alias in channel.aliases}
    if "nir" not in by_alias or "red" not in by_alias:
        return []
    nir, red = by_alias["nir"], by_alias["red"]
    if not (_flux(nir) and _flux(red)):
        return []

    def load() -> Source:
        return NormalisedDifference.of(_radiance_over_flux(nir), _radiance_over_flux(red))

    return [Channel(Band("ndvi"), load, is_standard=False)]


def _flux(channel: Channel) -> float:
    return float(dict(channel.band.metadata).get(FLUX_KEY, 0))


def _radiance_over_flux(channel: Channel) -> Source:
    band = cast(FileBand, channel.load())
    flux = _flux(channel)
    return replace(band, scale=band.scale / flux, offset=band.offset / flux)


def _swath(
    instrument: Instrument, contents: SwathContents, extras: Mapping[str, Source], like: Source
) -> Swath | None:
    if like.grid.transform != UNPLACED:  # reprojected in SNAP
        return None
    longitude_name, latitude_name = _coordinate_names(contents)
    longitude = _as_coordinate(_load(contents, longitude_name, like), is_cyclic=True)
    latitude = _as_coordinate(_load(contents, latitude_name, like), is_cyclic=False)
    repeats = None
    if FLAGS in extras or DETECTOR in extras:
        key = extras.get(DETECTOR, like)
        repeats = Repeats(key, flags=extras.get(FLAGS), bit=instrument.duplicate)
    return Swath(like.grid, longitude, latitude, repeats, name=contents.name)


def _coordinate_names(contents: SwathContents) -> tuple[str, str]:
    for longitude, latitude in _COORDINATES:
        if longitude in contents.variables and latitude in contents.variables:
            return longitude, latitude
    raise InputError(
        f"{contents.name} is incomplete: its longitude and latitude are missing. Download it "
        "whole (a .SEN3 needs geo_coordinates.nc), or export it with its tie points."
    )


def _as_coordinate(source: Source, is_cyclic: bool) -> Source:
    """Read as Float64, since Float32 rounds degrees to about a metre."""
    if isinstance(source, TiePoints):
        return replace(source, is_cyclic=is_cyclic, dtype="float64")
    if isinstance(source, FileBand):
        return replace(source, dtype="float64")
    return source
