"""Any raster that GDAL reads, taken at its own word for scale, nodata, bands and dates."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from osgeo import gdal

from ..dates import Period, without_dates
from ..errors import InputError
from ..raster.bands import Band
from ..raster.gdal_calls import open_raster
from ..raster.grid import UNPLACED, Grid
from ..raster.image import Image, Patch, stack
from ..raster.sources import FileBand, Mask
from ..raster.writer import FORMAT_KEY, FORMAT_VERSION
from .dating import band_periods, file_period
from .swath_plain import with_geolocation

_WAVELENGTH_KEYS = (
    "wavelength",
    "central_wavelength",
    "center_wavelength",
    "central_wavelength_um",
)
_MODIS_DIVISOR = 10000
_PLACEHOLDER = re.compile(r"band[ _]?\d+", re.IGNORECASE)


def read_plain(path: str) -> list[Image]:
    """One image, or one per date if the bands are dated."""
    dataset = open_raster(path)
    if not dataset.RasterCount and (images := _variables_as_bands(dataset, path)):
        return images
    _check_usable(dataset, path)
    numbers = range(1, dataset.RasterCount + 1)
    alphas = [number for number in numbers if _is_alpha(dataset.GetRasterBand(number))]
    data = [number for number in numbers if number not in alphas]
    period, dated_by = file_period(dataset, path)
    image = Image(
        name=path,
        grid=Grid.of(dataset),
        bands=tuple(describe_band(dataset.GetRasterBand(number)) for number in data),
        patches=(
            Patch(
                tuple(_data_band(dataset, path, number) for number in data),
                tuple(Mask(FileBand.of(dataset, path, number), ((-1, 0),)) for number in alphas),
            ),
        ),
        period=period,
        dated_by=dated_by,
        metadata=dataset.GetMetadata(),
    )
    image = with_geolocation(image, dataset, path)
    periods = band_periods(dataset, data, path) if len(data) == len(image.bands) else []
    if periods and (len(set(periods)) > 1 or period is None):
        return split_stack(image, periods, "band names")
    return [_without_dates_in_bands(image) if periods else image]


def split_stack(image: Image, periods: list[Period], dated_by: str) -> list[Image]:
    """One image per distinct period, given each band's."""
    images = []
    for period in dict.fromkeys(periods):
        indices = [index for index, other in enumerate(periods) if other == period]
        part = _without_dates_in_bands(image.select(indices))
        name = f"{image.name} (band {', '.join(str(index + 1) for index in indices)})"
        images.append(replace(part, name=name, period=period, dated_by=dated_by))
    return images


def describe_band(band: Any) -> Band:
    facts = {**band.GetMetadata("IMAGERY"), **band.GetMetadata()}
    lowered = {key.lower(): value for key, value in facts.items()}
    name = band.GetDescription().strip() or facts.get("NETCDF_VARNAME", "")
    if _PLACEHOLDER.fullmatch(name):
        name = ""
    stated = next((lowered[key] for key in _WAVELENGTH_KEYS if key in lowered), "")
    number = re.match(r"\s*\d+\.?\d*", stated)
    wavelength = float(number[0]) if number else 0
    # No optical band lies below 100 nm, so a small number is in micrometres.
    return Band(
        name,
        (wavelength * 1000 if wavelength < 100 else wavelength) or None,
        band.GetUnitType(),
        tuple((key, value) for key, value in facts.items() if key.startswith("TEMPOFUSE_")),
    )


def _variables_as_bands(dataset: Any, path: str) -> list[Image]:
    """A netCDF file's mapped variables, or nothing unless they share one grid and their dates."""
    if dataset.GetDriver().ShortName != "netCDF":
        return []
    variables, notes = [], []
    for name, _ in dataset.GetSubDatasets():
        part = open_raster(name)
        if Grid.of(part).transform == UNPLACED:  # such as the bounds of an axis
            continue
        if "flag_meanings" in part.GetRasterBand(1).GetMetadata():
            notes.append(f"{name} holds flags, which are not applied. Mask any clouds first.")
        else:
            variables.append(read_plain(name))
    layouts = {tuple((i.grid, i.period, len(i.bands)) for i in images) for images in variables}
    # Several bands to a date are an axis that is not understood, which stacking would scramble.
    if len(layouts) != 1 or len(variables[0][0].bands) > 1:
        return []
    dates = [stack(parts) for parts in zip(*variables)]
    names = [f"{path} ({image.period})" for image in dates] if len(dates) > 1 else [path]
    return [replace(image, name=name, notes=tuple(notes)) for image, name in zip(dates, names)]


def _data_band(dataset: Any, path: str, number: int) -> FileBand:
    band = FileBand.of(dataset, path, number)
    # MODIS states its divisor where a factor belongs, and copies of its layers inherit that.
    return replace(band, scale=1 / band.scale) if band.scale == _MODIS_DIVISOR else band


def _without_dates_in_bands(image: Image) -> Image:
    return replace(image, bands=tuple(replace(b, name=without_dates(b.name)) for b in image.bands))


def _is_alpha(band: Any) -> bool:
    # GDAL labels the fourth band of any 8-bit GeoTIFF alpha, even one named NIR.
    return band.GetColorInterpretation() == gdal.GCI_AlphaBand and not describe_band(band).is_known


def _check_usable(dataset: Any, path: str) -> None:
    if not dataset.RasterCount:
        parts = [name for name, _ in dataset.GetSubDatasets()]
        raise InputError(
            f"{path} has no bands of its own. Give one of its {len(parts)} subdatasets, such as "
            f"{parts[0]}."
            if parts
            else f"{path} has no bands. Give a raster that has some."
        )
    if gdal.DataTypeIsComplex(dataset.GetRasterBand(1).DataType):
        raise InputError(f"{path} holds complex numbers. Convert it to amplitude first.")
    version = dataset.GetMetadataItem(FORMAT_KEY) or "0"
    if not version.isdecimal() or int(version) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer TempoFuse. Update the plugin.")
    if not Grid.of(dataset).pixel_size > 0:
        raise InputError(f"{path} has pixels of no size. Repair its georeferencing.")
