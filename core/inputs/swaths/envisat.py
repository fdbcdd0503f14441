"""MERIS Level 1b in Envisat's own `.N1` format.

GDAL reads the radiances. It gives neither the tie points' angles nor the solar flux, and takes
flags and detector indices as interleaved where each record holds first all of one, then all of
the other. Those records are therefore read here.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...raster.gdal_calls import open_raster, read_bytes
from ...raster.grid import Grid
from ...raster.sources import FileBand
from ...raster.swaths.layers import ANGLES, DETECTOR, Table, TiePoints
from ...raster.window import Window
from .contents import Contents, Variable

_MAIN_HEADER_BYTES = 1247
_RECORD_HEADER_BYTES = 13  # a time and a flag
_BANDS = 15
_DESCRIPTOR = re.compile(
    r'(?s)DS_NAME="([^"]*)".*?DS_OFFSET=\+?(\d+).*?NUM_DSR=\+?(\d+).*?DSR_SIZE=\+?(-?\d+)'
)
# A tie point record holds these as int32 millionths of a degree, a run of each, then the weather.
_TIE_FIELDS = ("latitude", "longitude", "", "", "", "", *ANGLES)
_TIE_POINT_BYTES = 50
# Seven other factors come before the scales; gains and the sampling rate, before the fluxes.
_SCALES_AT, _FLUXES_AT = 28, 172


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

    def read(self, window: Window) -> np.ndarray:
        size = np.dtype(self.dtype).itemsize
        start = self.start + window.row * self.record_bytes + window.column * size
        length = (window.height - 1) * self.record_bytes + window.width * size
        data = read_bytes(self.path, start, length)
        if len(data) < length:
            raise _damaged(self.path, "it is truncated")
        stored: np.ndarray = np.ndarray(
            window.shape, self.dtype, data, 0, (self.record_bytes, size)
        )
        if self.scale:
            return stored * self.scale
        return np.where(stored == -1, np.float32(np.nan), stored.astype(np.float32))


def product_type(path: str) -> str:
    """Such as MER_FRS_1P; empty for a file that is not an Envisat product."""
    match = re.match(rb'PRODUCT="(\w{10})', read_bytes(path, 0, 20))
    return match[1].decode() if match else ""


def read_envisat(path: str) -> Contents:
    main = read_bytes(path, 0, _MAIN_HEADER_BYTES).decode("latin-1")
    size = min(_whole(main, "SPH_SIZE", path), 2**20)
    text = read_bytes(path, _MAIN_HEADER_BYTES, size).decode("latin-1")
    sets = {
        name.strip().lower(): (int(start), int(count), int(length))
        for name, start, count, length in _DESCRIPTOR.findall(text)
        if int(count) and int(length) > 0
    }
    if not sets or not read_bytes(path, max(s + n * size for s, n, size in sets.values()) - 1, 1):
        raise _damaged(path, "it is truncated")
    for needed in ("scaling factor gads", "tie points ads"):
        if needed not in sets:
            raise _damaged(path, f"its '{needed}' is missing")
    variables, like = _radiances(path, text, sets["scaling factor gads"][0])
    variables.update(_tie_points(like, text, *sets["tie points ads"]))
    width = like.grid.width
    for name, (start, _, length) in sets.items():
        records = _Records(
            path, like.grid, start + _RECORD_HEADER_BYTES, length, "u1", like.files, like.stamp
        )
        if name.startswith("flags") and length == _RECORD_HEADER_BYTES + 3 * width:
            variables["l1_flags"] = Variable(partial(replace, records))
            detectors = partial(replace, records, start=records.start + width, dtype=">i2")
            variables[DETECTOR] = Variable(detectors)
        axis = re.search("longitude|latitude", name)  # added by AMORGOS
        if axis and length == _RECORD_HEADER_BYTES + 4 * width:
            degrees = partial(replace, records, dtype=">i4", scale=1e-6)
            variables[f"corr_{axis[0]}"] = Variable(degrees)
    start_time = re.search(r'(?:FIRST_LINE_TIME|SENSING_START)="([^"]*)"', text + main)
    return Contents(path, variables, product_type(path), start_time[1] if start_time else "")


def _radiances(path: str, text: str, factors_at: int) -> tuple[dict[str, Variable], FileBand]:
    scales, fluxes = (
        np.frombuffer(read_bytes(path, factors_at + at, 4 * _BANDS).ljust(4 * _BANDS, b"\0"), ">f4")
        for at in (_SCALES_AT, _FLUXES_AT)
    )
    if not (scales > 0).all():
        raise _damaged(path, "its scaling factors are not above 0")
    stated = re.search(r"BAND_WAVELEN=([+\d]+)", text)
    picometres = re.findall(r"\d+", stated[1]) if stated else []
    dataset, variables = open_raster(path), {}
    grid = Grid(dataset.RasterXSize, dataset.RasterYSize)
    for index in range(1, dataset.RasterCount + 1):
        named = re.match(r"Radiance MDS\((\d+)\)", dataset.GetRasterBand(index).GetDescription())
        if named and 0 <= (n := int(named[1]) - 1) < _BANDS:
            band = replace(FileBand.of(dataset, path, index), grid=grid, scale=float(scales[n]))
            wavelength = int(picometres[n]) / 1000 if n < len(picometres) else None
            load = partial(replace, band)
            variables[f"radiance_{n + 1}"] = Variable(load, "", wavelength, float(fluxes[n]))
    if not variables:
        raise _damaged(path, "its radiances are missing")
    return variables, band


def _tie_points(
    like: FileBand, text: str, start: int, rows: int, length: int
) -> dict[str, Variable]:
    across, down = (_whole(text, f"{key}_PER_TIE_PT", like.path) for key in ("SAMPLES", "LINES"))
    columns = (length - _RECORD_HEADER_BYTES) // _TIE_POINT_BYTES
    if columns * across < like.grid.width or (rows + 1) * down < like.grid.height:
        raise _damaged(like.path, "its tie points do not cover it")
    size, variables = Grid(columns, rows), {}
    for index, name in enumerate(_TIE_FIELDS):
        if name:
            at = start + _RECORD_HEADER_BYTES + 4 * columns * index
            records = _Records(like.path, size, at, length, ">i4", like.files, like.stamp, 1e-6)
            table = Table.of(records.read(size.window), like.files)
            load = partial(TiePoints, table, like.grid, (0.5, 0.5), (across, down))
            variables[name] = Variable(load)
    return variables


def _whole(text: str, key: str, path: str) -> int:
    match = re.search(rf"{key}=\+?(\d+)", text)
    if not match:
        raise _damaged(path, f"its header lacks {key}")
    return int(match[1])


def _damaged(path: str, cause: str) -> InputError:
    return InputError(f"{path} is incomplete or damaged: {cause}. Download it again.")
