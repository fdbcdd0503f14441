"""Sets up the smile correction of an image, and applies it to a tile.

Each detector sees a band at a slightly different wavelength w, and so under a different solar flux
F. A radiance L is moved to the band's reference wavelength w0 and flux F0 by

    L0 = L * F0 / F  +  F0 * (R[upper] - R[lower]) * (w0 - w) / (w[upper] - w[lower])

where R = L / F. The first term corrects the irradiance (Zurita-Milla 2008, eq. 2.1). The second,
the reflectance term, is for MERIS alone. It follows the slope between two bands, which ESA's tables
name for land and for water. A tile's radiances are (band, row, column), and are changed in place.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...methods.sensors.radiometry import irradiance_corrected, reflectance_term
from ...progress import Progress
from ...raster.bands import Band, label
from ...raster.derived import ground_spacing
from ...raster.image import Image
from ...raster.sources import read_on
from ...raster.swaths.layers import (
    DETECTOR,
    FLAGS,
    NUMBER_KEY,
    PIXEL_FLUX,
    PRODUCT_KEY,
    has_bit,
    look_up,
)
from ...raster.window import Window
from .meris import MERIS
from .meris_smile import SlopeRule, SmileTables, read_smile_tables

# Between the 300 m of full resolution and the 1200 m of reduced.
_REDUCED_METRES = 700


def fact(band: Band, key: str) -> str:
    """An item of the band's metadata; empty if it has none."""
    return dict(band.metadata).get(key, "")


def pixel_flux(image: Image, index: int, mean: float, window: Window) -> np.ndarray | float:
    """A band's solar flux at each pixel's detector; `mean` where the product gives none."""
    source = image.extras.get(PIXEL_FLUX + fact(image.bands[index], NUMBER_KEY))
    if source is None:
        return mean
    fluxes = read_on(source, image.grid, window)
    return np.where(fluxes > 0, fluxes, np.float32(mean))


@dataclass(frozen=True, eq=False)
class ProductSmile:
    """For OLCI, whose products carry each pixel's flux."""

    image: Image
    fluxes: tuple[float, ...]
    files: tuple[str, ...] = ()

    def correct(self, radiances: np.ndarray, window: Window) -> None:
        for index, mean in enumerate(self.fluxes):
            flux = np.asarray(pixel_flux(self.image, index, mean, window))
            radiances[index] = irradiance_corrected(radiances[index], flux, mean)


@dataclass(frozen=True, eq=False)
class TableSmile:
    """For MERIS, whose products name each pixel's detector. `numbers` are the image's bands."""

    image: Image
    numbers: tuple[int, ...]
    tables: SmileTables

    @property
    def files(self) -> tuple[str, ...]:
        return self.tables.files

    def correct(self, radiances: np.ndarray, window: Window) -> None:
        tables = self.tables
        detectors = self._detectors(window)
        rows = np.array(self.numbers) - 1
        fluxes = look_up(tables.fluxes[rows], detectors)
        # By band number: radiance over flux, and wavelength, from before any band is corrected.
        spectrum = {}
        surfaces = []
        if tables.wavelengths.size:
            wavelengths = look_up(tables.wavelengths[rows], detectors)
            spectrum = dict(zip(self.numbers, zip(radiances / fluxes, wavelengths)))
            flags = read_on(self.image.extras[FLAGS], self.image.grid, window)
            is_land = has_bit(flags, MERIS.land)
            surfaces = [(is_land, tables.land), (~is_land, tables.water)]
        for index, row in enumerate(rows):
            reference_flux = float(tables.reference_fluxes[row])
            corrected = irradiance_corrected(radiances[index], fluxes[index], reference_flux)
            for is_surface, rules in surfaces:
                rule = rules[row]
                if not rule.is_on:
                    continue
                gap = float(tables.reference_wavelengths[row]) - wavelengths[index]
                change = reflectance_term(spectrum[rule.lower], spectrum[rule.upper], gap)
                term = reference_flux * change
                corrected += np.where(is_surface & np.isfinite(term), term, 0)
            np.copyto(radiances[index], corrected, where=detectors >= 0)

    def _detectors(self, window: Window) -> np.ndarray:
        """(row, column) indices, which the tables must all list."""
        detectors = read_on(self.image.extras[DETECTOR], self.image.grid, window)
        listed = self.tables.fluxes.shape[1]
        if (detectors >= listed).any():
            raise InputError(
                f"{self.image.name} uses detector {np.nanmax(detectors):.0f}, but "
                f"{self.tables.files[1]} lists only {listed}. Give ESA's whole table for its "
                "resolution."
            )
        return detectors


def plan_smile(
    image: Image,
    fluxes: tuple[float, ...],
    folder: str,
    with_slopes: bool,
    encoding: str,
    progress: Progress,
) -> ProductSmile | TableSmile:
    """The correction by the product's own fluxes, or else by ESA's tables in `folder`."""
    numbers = [fact(band, NUMBER_KEY) for band in image.bands]
    if all(PIXEL_FLUX + number in image.extras for number in numbers):
        if folder:
            progress.warn(f"SMILE_TABLES is not used: {image.name} carries its detectors' flux.")
        return ProductSmile(image, fluxes)
    product_type = fact(image.bands[0], PRODUCT_KEY)
    is_meris = product_type.startswith(MERIS.product_type)
    if not (is_meris and DETECTOR in image.extras and all(numbers)):
        raise InputError(
            f"{image.name} does not tell which detector saw each pixel, so its smile cannot be "
            "corrected. Correct the whole MERIS or OLCI product before fusion, or switch SMILE off."
        )
    if not folder:
        raise InputError(
            f"The smile of {image.name} needs ESA's MERIS tables (band_info.txt and the others), "
            "which come with SNAP. Give their folder in SMILE_TABLES, or switch SMILE off."
        )
    if with_slopes and FLAGS not in image.extras:
        progress.warn(f"{image.name} has no land flag, so only its irradiance is corrected.")
        with_slopes = False
    resolution = "rr" if _is_reduced(image, product_type) else "fr"
    tables = read_smile_tables(folder, resolution, with_slopes, encoding, progress)
    present = tuple(map(int, numbers))
    return TableSmile(image, present, _for_bands(tables, image, present, progress))


def _is_reduced(image: Image, product_type: str) -> bool:
    """Whether MERIS has its reduced resolution: by the product's type, or else by its pixels."""
    if product_type == MERIS.product_type:
        return min(ground_spacing(image.geometry)) > _REDUCED_METRES
    return product_type.startswith("MER_R")


def _for_bands(
    tables: SmileTables, image: Image, numbers: tuple[int, ...], progress: Progress
) -> SmileTables:
    """The tables with the reflectance term off where the image lacks a band that it needs."""

    def lacks_band(rule: SlopeRule) -> bool:
        return rule.is_on and not (rule.lower in numbers and rule.upper in numbers)

    def usable(rules: tuple[SlopeRule, ...]) -> tuple[SlopeRule, ...]:
        return tuple(rule._replace(is_on=False) if lacks_band(rule) else rule for rule in rules)

    names = [
        label(image.bands, index)
        for index, number in enumerate(numbers)
        if lacks_band(tables.land[number - 1]) or lacks_band(tables.water[number - 1])
    ]
    if names:
        progress.warn(
            f"Only the irradiance of {', '.join(names)} is corrected: the smile's reflectance "
            "term needs neighbouring bands. Import all the bands to have it."
        )
    return replace(tables, land=usable(tables.land), water=usable(tables.water))
