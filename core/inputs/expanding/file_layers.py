"""A file's single layers, each as the file itself describes it."""

from __future__ import annotations

import html
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...dates import Period, periods_in_name
from ...errors import InputError
from ...raster.bands import Band
from ...raster.gdal_calls import container, open_raster
from ...raster.grid import UNPLACED, Grid
from ...raster.image import Image, Patch
from ...raster.sources import FileBand, Mask, Source
from ...raster.writing.cf_units import OWN_UNIT_KEY
from ...raster.writing.raster_file import (
    COARSE_DATES_KEY,
    FINE_DATES_KEY,
    FORMAT_KEY,
    FORMAT_VERSION,
    KIND_KEY,
)
from ..identifying.dating import band_periods, file_period
from ..identifying.implied_dates import implied_period
from ..swaths.geolocation import with_geolocation
from . import hdf_eos, zarr
from .cubes import View, upright
from .entries import Entry
from .files import file_name, variable_name
from .stated import DIVISOR, all_metadata, coding_in, crs_in

_WAVELENGTH_KEYS = (
    "central_wavelength",
    "center_wavelength",
    "central_wavelength_um",
    "wavelength",
)
_PLACEHOLDER = re.compile(r"band[ _]?\d+|(lyr|layer)\.\d+", re.IGNORECASE)
BY_BANDS = "band names"


@dataclass(frozen=True, eq=False)
class FileLayer:
    """One band of one dataset.

    Parameters
    ----------
    image, index
        The whole dataset, and the band's place in it.
    attributes
        The band's own metadata.
    stored
        The type of its numbers in the file.
    tagged_coding
        A factor and offset that stand in its metadata, but that GDAL does not apply.
    """

    entry: Entry
    image: Image
    index: int
    attributes: Mapping[str, str]
    stored: np.dtype
    period: Period | None
    dated_by: str
    tagged_coding: tuple[float, float] | None = None

    @property
    def file(self) -> str:
        return container(self.entry.path)

    @property
    def band(self) -> Band:
        return self.image.bands[self.index]

    @property
    def source(self) -> Source:
        return self.image.patches[0].sources[self.index]

    @property
    def is_alone(self) -> bool:
        """Whether its file holds nothing else."""
        return len(self.image.bands) == 1 and self.file == self.entry.path

    @property
    def has_other_axis(self) -> bool:
        """Whether a cube has several of this variable to a date, at several heights, say."""
        axes = sum(key.startswith("NETCDF_DIM_") for key in self.attributes)
        time_axes = 1 if self.dated_by == BY_BANDS else 0
        return len(self.image.bands) > 1 and axes > time_axes


def read_layers(entry: Entry, is_needed: Callable[[str], bool]) -> list[FileLayer]:
    """A dataset's bands or, if it has none, those of its subdatasets that are needed."""
    if zarr.is_store(entry.path):
        layers = []
        for view, metadata in zarr.variables(entry.path):
            layers += _layers_of_view(view, entry.at(view.path), metadata)
        return layers
    dataset = open_raster(entry.path)
    if dataset.RasterCount:
        return _layers(dataset, entry)
    names = [name for name, _ in dataset.GetSubDatasets()]
    parts = [_layers(open_raster(name), entry.at(name)) for name in filter(is_needed, names)]
    mapped = [part for part in parts if part[0].image.grid.transform != UNPLACED]
    is_stackable = dataset.GetDriver().ShortName in ("netCDF", "HDF4", "HDF5")
    # Several layers to a date are an axis that is not understood, which stacking would scramble.
    is_scrambled = len(mapped) > 1 and any(part[0].has_other_axis for part in mapped)
    if names and is_stackable and (mapped or not parts) and not is_scrambled:
        return [layer for part in mapped for layer in part]
    if not names:
        raise InputError(f"{entry.path} has no bands. Give a raster that has some.")
    raise InputError(
        f"{entry.path} has no bands of its own. Give one of its {len(names)} subdatasets, such as "
        f"{names[0]}."
    )


def _describe(band: Any, facts: Mapping[str, str], name: str) -> Band:
    lowered = {key.lower(): value for key, value in facts.items()}
    name = name or facts.get("NETCDF_VARNAME", "")
    if _PLACEHOLDER.fullmatch(name):
        name = ""
    stated = next((lowered[key] for key in _WAVELENGTH_KEYS if key in lowered), "")
    number = re.match(r"\s*\d+\.?\d*", stated)
    is_date = "year" in lowered.get("wavelength_unit", "")  # as in FORCE's stacks of dates
    wavelength = float(number[0]) if number and not is_date else 0
    if wavelength < 100:  # no optical band lies below 100 nm, so it is in micrometres
        wavelength *= 1000
    unit = band.GetUnitType()
    unit = facts.get(OWN_UNIT_KEY, "" if unit == "1" else unit)  # CF's way to say that it has none
    return Band(
        name,
        wavelength or None,
        unit,
        tuple((key, value) for key, value in facts.items() if key.startswith("TEMPOFUSE_")),
    )


def _layers(dataset: Any, entry: Entry) -> list[FileLayer]:
    path = entry.path
    driver = dataset.GetDriver().ShortName
    _check_usable(dataset, path)
    view = View.of(dataset, path)
    view = upright(view) if driver == "netCDF" else hdf_eos.placed(view)
    metadata = dataset.GetMetadata()
    if not view.grid.crs and view.grid.transform != UNPLACED:
        view = replace(view, grid=replace(view.grid, crs=crs_in(view.attributes[0], metadata)))
    if version := metadata.get(f"NC_GLOBAL#{FORMAT_KEY}"):
        metadata.update({FORMAT_KEY: version, KIND_KEY: view.attributes[0].get(KIND_KEY, "")})
        for key in (FINE_DATES_KEY, COARSE_DATES_KEY):
            if f"NC_GLOBAL#{key}" in metadata:
                metadata[key] = metadata[f"NC_GLOBAL#{key}"]
    return _layers_of_view(view, entry, metadata, dataset)


def _layers_of_view(
    view: View, entry: Entry, metadata: dict[str, str], dataset: Any = None
) -> list[FileLayer]:
    """`dataset` is the one that `view` was made from, if GDAL can open it as a plain raster."""
    path = entry.path
    driver = dataset.GetDriver().ShortName if dataset else ""
    bands = {n: view.dataset.GetRasterBand(n) for n in range(1, view.dataset.RasterCount + 1)}
    variable = variable_name(path) if driver.startswith("HDF") and len(bands) == 1 else ""
    names = {n: variable or band.GetDescription().strip() for n, band in bands.items()}
    if driver == "VRT" and not any(names.values()):
        names = _source_names(bands) or names
    described = {n: _describe(band, view.attributes[n - 1], names[n]) for n, band in bands.items()}
    alphas = [number for number, band in bands.items() if _is_alpha(band, described[number])]
    data = [number for number in bands if number not in alphas]
    first = FileBand.of(view.dataset, view.path).placed(view.grid)
    sources = {number: first.sibling(view.dataset, number) for number in bands}
    if view.fill is not None:
        sources = {number: replace(one, fills=(view.fill,)) for number, one in sources.items()}
    data_sources = tuple(_data_band(sources[n], entry, view.attributes[n - 1]) for n in data)
    # A pixel is hidden where all the bits of its alpha are 0.
    masks = tuple(Mask(sources[number], rules=((-1, 0),), name="alpha") for number in alphas)
    image = Image(
        name=path,
        grid=view.grid,
        bands=tuple(described[number] for number in data),
        patches=(Patch(data_sources, masks),),
        metadata=metadata,
    )
    image = with_geolocation(image, dataset, path) if dataset else image
    if entry.layer.crs and not image.swath:
        image = image.placed(lambda grid: replace(grid, crs=entry.layer.crs))
    data = [one.index for one in image.patches[0].sources if isinstance(one, FileBand)]
    texts = {n: (names[n], view.attributes[n - 1]) for n in data}
    dates = _dates(dataset or view.dataset, entry, texts, len(bands), image.metadata)
    pixel_size = view.grid.pixel_size
    shared_coding = coding_in(all_metadata(dataset), pixel_size) if dataset else None
    layers = []
    for index, (number, (period, dated_by)) in enumerate(zip(data, dates)):
        attributes = view.attributes[number - 1]
        stored = _type_of(bands[number])
        coding = coding_in(attributes, pixel_size) or shared_coding
        layers.append(FileLayer(entry, image, index, attributes, stored, period, dated_by, coding))
    return layers


def _dates(
    dataset: Any,
    entry: Entry,
    texts: Mapping[int, tuple[str, Mapping[str, str]]],
    count: int,
    metadata: Mapping[str, str],
) -> list[tuple[Period | None, str]]:
    """Each band's period and where it was found, or None and why."""
    period, dated_by = file_period(dataset, entry.path)
    periods = band_periods(texts, count, metadata, entry.path)
    different = set(filter(None, periods))
    if len(different) > 1 or (different and period is None):
        return [(own, BY_BANDS if own else "its name holds none") for own in periods]
    if period is None and entry.layer.period:
        period = entry.layer.period
        dated_by = "the layer's temporal range"
    if period is None and FORMAT_KEY not in metadata:
        implied = implied_period(container(entry.path))
        if implied:
            period, dated_by = implied
    return [(period, dated_by)] * len(texts)


def _source_names(bands: Mapping[int, Any]) -> dict[int, str]:
    """For a VRT that stacks dated files, as `gdalbuildvrt -separate` does, those files' names."""
    names: dict[int, str] = {}
    for number, band in bands.items():
        found = re.findall(
            r">([^<]+)</SourceFilename", "".join(band.GetMetadata("vrt_sources").values())
        )
        name = os.path.splitext(file_name(html.unescape(found[0])))[0] if len(found) == 1 else ""
        if len(periods_in_name(name)) != 1 or name in names.values():
            return {}
        names[number] = name
    return names if len(names) > 1 else {}


def _type_of(band: Any) -> np.dtype:
    return np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))


def _data_band(band: FileBand, entry: Entry, facts: Mapping[str, str]) -> FileBand:
    # odc-stac and wxee state their fill value in attributes of their own.
    stated = facts.get("nodata", facts.get("nodatavals", "")) if "NETCDF_VARNAME" in facts else ""
    own = (float(stated),) if re.fullmatch(r"-?\d+(\.\d*)?", stated) else ()
    # MODIS states its divisor where a factor belongs, and copies of its layers inherit that.
    scale = 1 / band.scale if band.scale == DIVISOR else band.scale
    return replace(band, scale=scale, fills=band.fills + own + entry.layer.nodata)


def _is_alpha(band: Any, described: Band) -> bool:
    # GDAL labels the fourth band of any 8-bit GeoTIFF alpha, even one named NIR.
    return band.GetColorInterpretation() == gdal.GCI_AlphaBand and (
        described.key in ("", "alpha") and not described.is_known
    )


def _check_usable(dataset: Any, path: str) -> None:
    if gdal.DataTypeIsComplex(dataset.GetRasterBand(1).DataType):
        raise InputError(f"{path} holds complex numbers. Convert it to amplitude first.")
    netcdf_key = f"NC_GLOBAL#{FORMAT_KEY}"
    version = dataset.GetMetadataItem(FORMAT_KEY) or dataset.GetMetadataItem(netcdf_key) or "0"
    if not version.isdecimal() or int(version) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer TempoFuse. Update the plugin.")
    if not Grid.of(dataset).pixel_size > 0:
        raise InputError(f"{path} has pixels of no size. Repair its georeferencing.")
