"""Polygons and points: read onto a raster's pixels, and written from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ..errors import InputError
from ..outputs import Outputs, cannot_write
from .gdal_calls import failing_with, reading
from .grid import Geometry, Grid, reproject, spatial_reference
from .window import Window

MAX_FEATURES = 1_000_000


@dataclass(frozen=True)
class Vector:
    """A vector file; `layer` picks one of several, and `crs` replaces the file's own."""

    path: str
    layer: str = ""
    crs: str = ""


@dataclass(frozen=True, eq=False)
class Shapes:
    """Features in map coordinates.

    Parameters
    ----------
    values
        Each feature's value in the chosen field as text, or its id.
    parts
        Per feature, its polygons as lists of (point, 2) rings. A point is one ring of one point.
    """

    name: str
    crs: str
    values: list[str]
    parts: list[list[list[np.ndarray]]]

    @classmethod
    def read(cls, vector: Vector | str, field: str, parameter: str) -> Shapes:
        """`field`, which the user gave in `parameter`, may be empty."""
        vector = vector if isinstance(vector, Vector) else Vector(str(vector))
        values, parts = [], []
        with reading(vector.path):
            dataset = gdal.OpenEx(vector.path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
            layer = dataset and dataset.GetLayer(vector.layer or 0)
            if layer is None:
                raise RuntimeError("no such vector layer")
            _check_layer(layer, vector.path, field, parameter)
            for feature in layer:
                is_id = not field or field == layer.GetFIDColumn()
                values.append(str(feature.GetFID()) if is_id else _text(feature.GetField(field)))
                parts.append(_parts(feature.GetGeometryRef(), vector.path))
            reference = layer.GetSpatialRef()
        return cls(
            vector.path, vector.crs or (reference.ExportToWkt() if reference else ""), values, parts
        )

    def in_pixels(self, geometry: Geometry, image_name: str) -> PixelShapes:
        if bool(self.crs) != bool(geometry.crs):
            lacking, other = (image_name, self.name) if self.crs else (self.name, image_name)
            raise InputError(f"{lacking} has no CRS, but {other} has one. Assign the right CRS.")
        rings = [ring for feature in self.parts for polygon in feature for ring in polygon]
        points = np.concatenate([np.empty((0, 2)), *rings])
        x, y = reproject(points[:, 0], points[:, 1], self.crs, geometry.crs)
        points = np.column_stack(geometry.to_pixel(x, y))
        moved = iter(np.split(points, np.cumsum([len(ring) for ring in rings])))
        features, boxes = [], np.full((len(self.parts), 4), np.nan)
        for index, feature in enumerate(self.parts):
            features.append([[next(moved) for _ in polygon] for polygon in feature])
            if feature:
                corners = np.concatenate([polygon[0] for polygon in features[-1]])
                boxes[index] = *corners.min(axis=0), *corners.max(axis=0)
        return PixelShapes(features, boxes)


@dataclass(frozen=True, eq=False)
class PixelShapes:
    """Features in pixel coordinates, with their (left, top, right, bottom) boxes."""

    parts: list[list[list[np.ndarray]]]
    boxes: np.ndarray

    def touching(self, window: Window) -> np.ndarray:
        left, top, right, bottom = self.boxes.T
        across = (left < window.right) & (right >= window.column)
        return np.flatnonzero(across & (top < window.bottom) & (bottom >= window.row))

    def pixels(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """(feature, flat pixel index in `window`) for each pixel centre inside each feature.

        Features may overlap. A point, or a polygon too small to hold any centre, takes the pixel
        that it lies in.
        """
        owners, pixels = [np.empty(0, np.intp)], [np.empty(0, np.intp)]
        for index in self.touching(window):
            found = [_polygon_pixels(polygon, window) for polygon in self.parts[index]]
            pixels.append(found[0] if len(found) == 1 else np.unique(np.concatenate(found)))
            owners.append(np.full(len(pixels[-1]), index))
        return np.concatenate(owners), np.concatenate(pixels)


def write_polygons(
    path: str,
    grid: Grid,
    numbers: np.ndarray,
    attributes: Mapping[str, Sequence[str]],
    outputs: Outputs,
    min_pixels: int = 1,
) -> None:
    """Outline the areas of a small array as a GeoPackage; attributes are indexed by its numbers."""
    with failing_with(partial(cannot_write, path)):
        raster = gdal.GetDriverByName("MEM").Create("", grid.width, grid.height, 1, gdal.GDT_Int32)
        raster.SetGeoTransform(grid.transform)
        band = raster.GetRasterBand(1)
        band.WriteArray(numbers)
        package = ogr.GetDriverByName("GPKG").CreateDataSource(outputs.stage(path))
        if package is None:
            raise RuntimeError("the file cannot be created")
        layer = package.CreateLayer("fields", spatial_reference(grid.crs), ogr.wkbPolygon)
        layer.CreateField(ogr.FieldDefn("number", ogr.OFTInteger))
        for name in attributes:
            layer.CreateField(ogr.FieldDefn(name, ogr.OFTString))
        layer.StartTransaction()
        gdal.Polygonize(band, band, layer, 0)
        for feature in list(layer):
            if feature.GetGeometryRef().GetArea() < min_pixels * grid.pixel_size**2:
                layer.DeleteFeature(feature.GetFID())
                continue
            for name, values in attributes.items():
                feature.SetField(name, values[feature.GetField("number")])
            layer.SetFeature(feature)
        layer.CommitTransaction()
        del layer, package


def _check_layer(layer: Any, path: str, field: str, parameter: str) -> None:
    names = [definition.name for definition in layer.schema]
    if field and field not in (*names, layer.GetFIDColumn()):
        raise InputError(f"{parameter}: {path} has no field '{field}'. It has: {', '.join(names)}.")
    if not 0 < layer.GetFeatureCount() <= MAX_FEATURES:
        raise InputError(
            f"{path} has {layer.GetFeatureCount()} features. Give from 1 to {MAX_FEATURES:,}."
        )


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)


def _parts(geometry: Any, path: str) -> list[list[np.ndarray]]:
    if geometry is None or geometry.IsEmpty():
        return []
    if geometry.HasCurveGeometry():
        geometry = geometry.GetLinearGeometry()
    kind = ogr.GT_Flatten(geometry.GetGeometryType())
    if kind == ogr.wkbPoint:
        return [[np.array([geometry.GetPoint_2D()])]]
    if kind == ogr.wkbPolygon:
        return [[np.array(ring.GetPoints())[:, :2] for ring in geometry if ring.GetPointCount()]]
    if not geometry.GetGeometryCount():
        raise InputError(f"{path} holds lines. Give polygons or points; buffer the lines first.")
    return [part for member in geometry for part in _parts(member, path)]


def _polygon_pixels(rings: list[np.ndarray], window: Window) -> np.ndarray:
    """An even-odd scanline fill. GDAL's rasteriser keeps only one feature per pixel."""
    rows, first, last = _spans(rings, window.row, window.bottom)
    if not (last > first).any() and not _holds_a_centre(rings):
        column, row = np.floor((rings[0].min(axis=0) + rings[0].max(axis=0)) / 2).astype(int)
        is_here = window.row <= row < window.bottom
        rows, first, last = (np.array([n] * is_here, np.intp) for n in (row, column, column + 1))
    first, last = np.maximum(first, window.column), np.minimum(last, window.right)
    lengths = np.maximum(last - first, 0)
    starts = (rows - window.row) * window.width + first - window.column
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def _holds_a_centre(rings: list[np.ndarray]) -> bool:
    _, first, last = _spans(rings, -(2**20), 2**20)
    return bool((last > first).any())


def _spans(rings: list[np.ndarray], top: int, bottom: int) -> tuple[np.ndarray, ...]:
    """Row, first column and end column of each run of pixel centres inside the rings."""
    x0, y0 = np.concatenate([ring[:-1] for ring in rings]).T
    x1, y1 = np.concatenate([ring[1:] for ring in rings]).T
    low, high = (
        np.clip(np.ceil(end - 0.5), top, bottom).astype(np.intp)
        for end in (np.minimum(y0, y1), np.maximum(y0, y1))
    )
    counts = high - low
    edge = np.repeat(np.arange(len(counts)), counts)
    rows = np.repeat(low - np.cumsum(counts) + counts, counts) + np.arange(len(edge))
    x = x0[edge] + (rows + 0.5 - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    order = np.lexsort((x, rows))
    columns = np.ceil(x[order] - 0.5).astype(np.intp)
    return rows[order][::2], columns[::2], columns[1::2]
