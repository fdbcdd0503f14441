"""The grids of HDF-EOS5 files, such as VIIRS's tiles, which GDAL before 3.8 does not place."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from osgeo import gdal

from ...errors import InputError
from ...raster.gdal_calls import container, reading, stamp_of
from ...raster.grid import Grid, spatial_reference
from .cubes import View
from .files import file_name

_GRID = re.compile(r"/HDFEOS/GRIDS/([^/]+)/Data[_ ]Fields/")
#: Of the sphere that MODIS's and VIIRS's sinusoidal tiles lie on.
RADIUS = 6371007.181
_TILE_METRES = 1111950.519767
_LAND_TILE = re.compile(r"(?i)(?:M[OYC]D|VNP|VJ\d)(?:09|11|13|43)\w+\.A\d{7}\.h([0-3]\d)v([01]\d)")
_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"


def placed(view: View) -> View:
    """A layer of an HDF-EOS5 grid on its map; any other as it is."""
    grid_name = _GRID.search(view.path)
    if not grid_name:
        return view
    file = container(view.path)
    description = _descriptions(file, stamp_of((file,))).get(grid_name[1], "")
    found = _stated(description) or _of_tile(file)
    if found is None:
        return view
    (left, top, right, bottom), crs = found
    width, height = view.grid.width, view.grid.height
    transform = left, (right - left) / width, 0.0, top, 0.0, (bottom - top) / height
    return replace(view, grid=Grid(width, height, transform, spatial_reference(crs).ExportToWkt()))


@lru_cache(maxsize=64)
def _descriptions(file: str, stamp: str) -> dict[str, str]:
    """Each grid's part of the file's structural metadata, by its name as GDAL spells it."""
    with suppress(InputError, AttributeError), reading(file):
        dataset = gdal.OpenEx(file, gdal.OF_MULTIDIM_RASTER, ["HDF5"])
        group = dataset.GetRootGroup().OpenGroup("HDFEOS INFORMATION")
        parts = re.split(r'GridName="([^"]*)"', _text(group.OpenMDArray("StructMetadata.0")))
        return {name.replace(" ", "_"): text for name, text in zip(parts[1::2], parts[2::2])}
    return {}


def _text(array: gdal.MDArray) -> str:
    with suppress(RuntimeError, TypeError, AttributeError):
        found = array.Read()
        return found[0] if isinstance(found, list) else ""
    return ""


def _stated(text: str) -> tuple[list[float], str] | None:
    """The left, top, right and bottom that a grid's description gives, and its CRS."""
    corners = [_numbers(text, key) for key in ("UpperLeftPointMtrs", "LowerRightMtrs")]
    if [len(corner) for corner in corners] != [2, 2]:
        return None
    if "GCTP_SNSOID" in text:
        parameters = _numbers(text, "ProjParams")
        radius = parameters[0] if parameters else 0
        return corners[0] + corners[1], _sinusoidal(radius or RADIUS)
    if "GCTP_GEO" in text:
        return [_degrees(value) for corner in corners for value in corner], "EPSG:4326"
    return None


def tile_named(name: str) -> tuple[float, float, float, float] | None:
    """The left, bottom, right and top of a land product's tile on the sinusoidal map.

    Night lights have the same tile numbers on another map.
    """
    tile = _LAND_TILE.match(name)
    if not tile:
        return None
    # Tile h18v09 has its top left corner at the map's origin.
    left = (int(tile[1]) - 18) * _TILE_METRES
    top = (9 - int(tile[2])) * _TILE_METRES
    return left, top - _TILE_METRES, left + _TILE_METRES, top


def _of_tile(file: str) -> tuple[list[float], str] | None:
    box = tile_named(file_name(file))
    if box is None:
        return None
    left, bottom, right, top = box
    return [left, top, right, bottom], _sinusoidal(RADIUS)


def _numbers(text: str, key: str) -> list[float]:
    listed = re.search(rf"{key}=\(([^)]*)\)", text)
    return [float(number) for number in re.findall(_NUMBER, listed[1])] if listed else []


def _sinusoidal(radius: float) -> str:
    return f"+proj=sinu +R={radius} +units=m +no_defs"


def _degrees(packed: float) -> float:
    """From degrees, minutes and seconds written as DDDMMMSSS."""
    degrees, rest = divmod(abs(packed), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    angle = degrees + minutes / 60 + seconds / 3600
    return -angle if packed < 0 else angle
