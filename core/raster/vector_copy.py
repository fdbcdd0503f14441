"""A copy of a user's vector layer, with further columns."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ..errors import InputError, OutputError
from ..outputs import Outputs, cannot_write
from ..progress import Progress, messages_only
from .gdal_calls import failing_with, reading
from .grid import spatial_reference
from .vectors import Vector, open_vector

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}
_TYPES = {"i": ogr.OFTInteger, "f": ogr.OFTReal, "M": ogr.OFTDate, "U": ogr.OFTString}
_STYLES = "layer_styles"


def check_copy(path: str, name: str) -> None:
    """The file is replaced whole, so it may hold no layer but an earlier `name`."""
    if driver_for(path) != "GPKG" or not os.path.isfile(path):
        return
    with suppress(InputError), reading(path):
        package = gdal.OpenEx(path, gdal.OF_VECTOR)
        layers = [package.GetLayer(n) for n in range(package.GetLayerCount() if package else 0)]
        if others := sorted({layer.GetName() for layer in layers} - {name, _STYLES}):
            raise OutputError(
                f"{path} holds other layers ({', '.join(others)}), which would be lost. Give the "
                "name of a new file."
            )


def copy_with_columns(
    vector: Vector | str,
    path: str,
    name: str,
    columns: Mapping[str, np.ndarray],
    outputs: Outputs,
    progress: Progress,
) -> None:
    """Write the layer as `name`. Each column has a value per feature, masked where it has none."""
    with open_vector(vector) as (source, crs), failing_with(partial(cannot_write, path)):
        package = ogr.GetDriverByName(driver_for(path)).CreateDataSource(outputs.stage(path))
        if package is None:
            raise RuntimeError("the file cannot be created")
        own = [definition.name for definition in source.schema]
        taken = {one.casefold() for one in (*own, *columns)}
        options = [f"FID={_free('fid', taken)}", f"GEOMETRY_NAME={_free('geom', taken)}"]
        layer = package.CreateLayer(
            name,
            spatial_reference(crs) if crs else None,
            _geometry_type(source),
            options if driver_for(path) == "GPKG" else [],
        )
        _create_fields(layer, source, columns, taken, progress)
        ids = [feature.GetFID() for feature in source]
        keeps_ids = len(set(ids)) == len(ids) and min(ids) >= 0
        source.ResetReading()
        layer.StartTransaction()
        for row, feature in enumerate(source):
            if not row % 1000:
                messages_only(progress).update(0)
            copy = _copied(feature, layer, _geometry_type(source))
            for place, column in enumerate(columns.values(), len(own)):
                if (value := column[row]) is not np.ma.masked:
                    copy.SetField(place, value.item() if column.dtype.kind in "if" else str(value))
            if keeps_ids:
                copy.SetFID(feature.GetFID())
            if layer.CreateFeature(copy):
                raise RuntimeError(f"feature {feature.GetFID()} was refused")
        layer.CommitTransaction()
        del layer, package


def driver_for(path: str) -> str:
    driver = _DRIVERS.get(os.path.splitext(path)[1].lower())
    if driver is None:
        raise OutputError(f"{path}: fields are written as a GeoPackage. End the name in .gpkg.")
    return driver


def _free(name: str, taken: set[str]) -> str:
    names = itertools.chain([name], (f"{name}_own{n or ''}" for n in itertools.count()))
    free = next(one for one in names if one.casefold() not in taken)
    taken.add(free.casefold())
    return free


def _geometry_type(source: Any) -> int:
    """A Shapefile of "polygons" holds multipolygons too."""
    kind = source.GetGeomType()
    return ogr.GT_GetCollection(kind) if ogr.GT_Flatten(kind) == ogr.wkbPolygon else kind


def _create_fields(
    layer: Any, source: Any, columns: Mapping[str, np.ndarray], taken: set[str], progress: Progress
) -> None:
    used = {name.casefold() for name in columns}
    for definition in source.schema:
        name = definition.name
        if name.casefold() in used:
            name = _free(name, taken)
            progress.warn(f"The fields' own column '{definition.name}' is kept as '{name}'.")
        used.add(name.casefold())
        is_list = "List" in definition.GetTypeName()
        field = ogr.FieldDefn(name, ogr.OFTString if is_list else definition.GetType())
        if not is_list:
            field.SetSubType(definition.GetSubType())
        layer.CreateField(field)
    for name, column in columns.items():
        layer.CreateField(ogr.FieldDefn(name, _TYPES[column.dtype.kind]))


def _copied(feature: Any, layer: Any, kind: int) -> Any:
    copy = ogr.Feature(layer.GetLayerDefn())
    copy.SetFromWithMap(feature, 1, list(range(feature.GetFieldCount())))
    geometry = feature.GetGeometryRef()
    if geometry is not None and ogr.GT_Flatten(kind) == ogr.wkbMultiPolygon:
        copy.SetGeometry(ogr.ForceToMultiPolygon(geometry))
    return copy
