"""Hands the core a file that holds just the features that QGIS shows."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorFileWriter,
)

from ...core.errors import InputError
from ...core.raster.vectors import Vector

_READ_IN_PLACE = (".gpkg", ".shp", ".geojson")


def vector_file(source: Any, layer: Any, name: str, context: Any) -> Vector:
    """The layer's own file, unless it is filtered, edited or in memory: then a temporary copy."""
    crs = source.sourceCrs().toWkt()
    is_whole = layer and layer.featureCount() == source.featureCount() and not layer.subsetString()
    if is_whole and layer.providerType() == "ogr" and not layer.isModified():
        parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
        is_own = layer.fields().names() == layer.dataProvider().fields().names()
        if is_own and parts["path"].lower().endswith(_READ_IN_PLACE) and not parts.get("layerId"):
            name = parts.get("layerName") or ""
            # In place of an empty first layer the core takes another, which has its own CRS.
            return Vector(parts["path"], name, crs if name or source.featureCount() else "")
    return Vector(_copy(source, name, context), "", crs)


def _copy(source: Any, name: str, context: Any) -> str:
    """QGIS's own copy drops, without a word, the features whose `fid` repeats."""
    path, options = (
        QgsProcessingUtils.generateTempFilename(f"{name}.gpkg"),
        QgsVectorFileWriter.SaveVectorOptions(),
    )
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    features, fields = list(source.getFeatures(QgsFeatureRequest(), unchecked)), source.fields()
    own = fields.lookupField("fid")
    ids = {one[own] for one in features if isinstance(one[own], int)} if own >= 0 else set()
    options.driverName, options.layerName = "GPKG", "features"
    options.layerOptions = ["GEOMETRY_NAME=tempofuse_shape"]
    if own >= 0 and len(ids) < len(features):  # its own "fid" cannot serve as the key
        options.layerOptions += ["FID=tempofuse_id"]
    writer = QgsVectorFileWriter.create(
        path, fields, source.wkbType(), source.sourceCrs(), context.transformContext(), options
    )
    is_written = not writer.hasError() and writer.addFeatures(features)
    cause = writer.errorMessage()
    del writer
    if not is_written:
        raise InputError(
            f"{name}: the features of '{source.sourceName()}' cannot be copied ({cause}). Export "
            "the layer to a GeoPackage, and give that."
        )
    return path
