"""MERIS Level 1b in Envisat's own `.N1` format.

GDAL reads the radiances. It gives neither the tie points' angles nor the solar flux, and takes
flags and detector indices as interleaved where each record holds first all of one, then all of
the other. Those records are therefore read here.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...raster.gdal_calls import open_raster, read_bytes
from ...raster.grid import Grid
from ...raster.sources import FileBand, Source
from ...raster.swaths.layers import ANGLES, DETECTOR, ArraySource, TiePoints
from ...raster.window import Window
from .contents import SwathContents, SwathVariable

_MAIN_HEADER_BYTES = 1247
_LONGEST_SPECIFIC_HEADER = 2**20
_RECORD_HEADER_BYTES = 13  # a time and a flag
_BANDS = 15
_DESCRIPTOR = re.compile(
    r'(?s)DS_NAME="([^"]*)".*?DS_OFFSET=\+?(\d+).*?NUM_DSR=\+?(\d+).*?DSR_SIZE=\+?(-?\d+)'
)
# A tie point record holds these as int32 millionths of a degree, a run of each, then the weather.
_TIE_FIELDS = ("latitude", "longitude", "", "", "", "", *ANGLES)
_TIE_POINT_BYTES = 50
# Seven other factors come before the scales; gains and the sampling rate, before the fluxes.
_SCALES_AT = 28
_FLUXES_AT = 172


class _DataSet(NamedTuple):
    """Where a data set's records, one for each row, lie in the file."""

    start: int
    rows: int
    record_bytes: int

    @property
    def end(self) -> int:
        return self.start + self.rows * self.record_bytes


@dataclass(frozen=True)
class _Records:
    """A run of big-endian values in each of a data set's records, as a source."""

    path: str
    grid: Grid
    start: int
    record_bytes: int
    dtype: str
    files: tuple[str, ...] = field(repr=False)
    stamp: str
    scale: float | None = None

    @classmethod
    def of(
        cls,
        data_set: _DataSet,
        like: FileBand,
        dtype: str,
        skip: int = 0,
        scale: float | None = None,
    ) -> _Records:
        """The run that starts `skip` bytes after each record's header, on the grid of `like`."""
        return cls(
            path=like.path,
            grid=like.grid,
            start=data_set.start + _RECORD_HEADER_BYTES + skip,
            record_bytes=data_set.record_bytes,
            dtype=dtype,
            files=like.files,
            stamp=like.stamp,
            scale=scale,
        )

    def read(self, window: Window) -> np.ndarray:
        size = np.dtype(self.dtype).itemsize
        start = self.start + window.row * self.record_bytes + window.column * size
        length = (window.height - 1) * self.record_bytes + window.width * size
        data = read_bytes(self.path, start, length)
        if len(data) < length:
            raise _damaged(self.path, "it is truncated")
        stored: np.ndarray = np.ndarray(
            window.shape, self.dtype, buffer=data, strides=(self.record_bytes, size)
        )
        if self.scale:
            return stored * self.scale
        return np.where(stored == -1, np.float32(np.nan), stored.astype(np.float32))


def product_type(path: str) -> str:
    """Such as MER_FRS_1P; empty for a file that is not an Envisat product."""
    match = re.match(rb'PRODUCT="(\w{10})', read_bytes(path, 0, 20))
    return match[1].decode() if match else ""


def read_envisat(path: str) -> SwathContents:
    main_header = read_bytes(path, 0, _MAIN_HEADER_BYTES).decode("latin-1")
    length = min(_whole(main_header, "SPH_SIZE", path), _LONGEST_SPECIFIC_HEADER)
    header = read_bytes(path, _MAIN_HEADER_BYTES, length).decode("latin-1")
    data_sets = _data_sets(path, header)
    variables, like = _radiances(path, header, data_sets["scaling factor gads"])
    layers = {
        **_tie_points(like, header, data_sets["tie points ads"]),
        **_pixel_layers(like, data_sets),
    }
    for name, layer in layers.items():
        variables[name] = _opened(layer)
    start = re.search(r'(?:FIRST_LINE_TIME|SENSING_START)="([^"]*)"', header + main_header)
    return SwathContents(path, variables, product_type(path), start=start[1] if start else "")


def _data_sets(path: str, header: str) -> dict[str, _DataSet]:
    """Those that have records, by their names in lower case."""
    data_sets = {}
    for name, start, rows, record_bytes in _DESCRIPTOR.findall(header):
        data_set = _DataSet(int(start), int(rows), int(record_bytes))
        if data_set.rows and data_set.record_bytes > 0:
            data_sets[name.strip().lower()] = data_set
    if not data_sets:
        raise _damaged(path, "it is truncated")
    last_byte = max(data_set.end for data_set in data_sets.values()) - 1
    if not read_bytes(path, last_byte, 1):
        raise _damaged(path, "it is truncated")
    for needed in ("scaling factor gads", "tie points ads"):
        if needed not in data_sets:
            raise _damaged(path, f"its '{needed}' is missing")
    return data_sets


def _radiances(
    path: str, header: str, factors: _DataSet
) -> tuple[dict[str, SwathVariable], FileBand]:
    """The bands by name, and one of them, whose size and files the other layers share."""
    scales = _per_band(path, factors.start + _SCALES_AT)
    fluxes = _per_band(path, factors.start + _FLUXES_AT)
    if not (scales > 0).all():
        raise _damaged(path, "its scaling factors are not above 0")
    stated = re.search(r"BAND_WAVELEN=([+\d]+)", header)
    picometres = re.findall(r"\d+", stated[1]) if stated else []
    dataset = open_raster(path)
    grid = Grid(dataset.RasterXSize, dataset.RasterYSize)
    variables = {}
    for position in range(1, dataset.RasterCount + 1):
        description = dataset.GetRasterBand(position).GetDescription()
        named = re.match(r"Radiance MDS\((\d+)\)", description)
        if not named:
            continue
        number = int(named[1])
        if not 1 <= number <= _BANDS:
            continue
        index = number - 1
        band = replace(FileBand.of(dataset, path, position), grid=grid, scale=float(scales[index]))
        wavelength = int(picometres[index]) / 1000 if index < len(picometres) else None
        variables[f"radiance_{number}"] = _opened(band, wavelength, flux=float(fluxes[index]))
    if not variables:
        raise _damaged(path, "its radiances are missing")
    return variables, band


def _per_band(path: str, start: int) -> np.ndarray:
    """A Float32 for each band; 0 where the file ends before it."""
    length = 4 * _BANDS
    return np.frombuffer(read_bytes(path, start, length).ljust(length, b"\0"), ">f4")


def _tie_points(like: FileBand, header: str, data_set: _DataSet) -> dict[str, Source]:
    """The coordinates and angles."""
    across = _whole(header, "SAMPLES_PER_TIE_PT", like.path)
    down = _whole(header, "LINES_PER_TIE_PT", like.path)
    columns = (data_set.record_bytes - _RECORD_HEADER_BYTES) // _TIE_POINT_BYTES
    if columns * across < like.grid.width or (data_set.rows + 1) * down < like.grid.height:
        raise _damaged(like.path, "its tie points do not cover it")
    size = Grid(columns, data_set.rows)
    layers: dict[str, Source] = {}
    for index, name in enumerate(_TIE_FIELDS):
        if not name:
            continue
        skip = 4 * columns * index
        records = _Records.of(data_set, like.placed(size), dtype=">i4", skip=skip, scale=1e-6)
        table = ArraySource.of(records.read(size.window), like.files)
        layers[name] = TiePoints(table, like.grid, offset=(0.5, 0.5), step=(across, down))
    return layers


def _pixel_layers(like: FileBand, data_sets: dict[str, _DataSet]) -> dict[str, Source]:
    """The flags, the detectors and, if AMORGOS added them, coordinates corrected for relief."""
    width = like.grid.width
    layers: dict[str, Source] = {}
    for name, data_set in data_sets.items():
        row_bytes = data_set.record_bytes - _RECORD_HEADER_BYTES
        if name.startswith("flags") and row_bytes == 3 * width:
            layers["l1_flags"] = _Records.of(data_set, like, dtype="u1")
            layers[DETECTOR] = _Records.of(data_set, like, dtype=">i2", skip=width)
        axis = re.search("longitude|latitude", name)
        if axis and row_bytes == 4 * width:
            layers[f"corr_{axis[0]}"] = _Records.of(data_set, like, dtype=">i4", scale=1e-6)
    return layers


def _opened(
    source: Source, wavelength: float | None = None, flux: float | None = None
) -> SwathVariable:
    """The variable of a layer that is open already."""
    return SwathVariable(load=lambda: source, wavelength=wavelength, flux=flux)


def _whole(text: str, key: str, path: str) -> int:
    match = re.search(rf"{key}=\+?(\d+)", text)
    if not match:
        raise _damaged(path, f"its header lacks {key}")
    return int(match[1])


def _damaged(path: str, cause: str) -> InputError:
    return InputError(f"{path} is incomplete or damaged: {cause}. Download it again.")
