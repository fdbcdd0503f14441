"""The parameters that the land cover algorithms share."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterMapLayer,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from ..core.jobs.known_classes import as_vector
from ..core.jobs.training import TrainingSettings
from .layer_parameters import Features, Field, Raster
from .parameters import Number, Text, tr


class MapOrFeatures(Features):
    """A class raster, polygons or points."""

    def create(self) -> Any:
        kinds = QgsProcessing.SourceType
        types = [kinds.TypeRaster, kinds.TypeVectorPolygon, kinds.TypeVectorPoint]
        return QgsProcessingParameterMapLayer(self.name, self.label, types=types)

    def read(self, raw: Any, algorithm: Any, parameters: dict, context: Any) -> Any:
        layer = raw
        if isinstance(raw, str):
            layer = QgsProcessingUtils.mapLayerFromString(raw, context, False)
        is_vector = isinstance(layer, (QgsVectorLayer, QgsProcessingFeatureSourceDefinition))
        if is_vector or (layer is None and as_vector(raw.partition("|")[0])):
            return super().read(raw, algorithm, parameters, context)
        raster = Raster(self.label, self.help)
        raster.name = self.name
        return raster.read(raw, algorithm, parameters, context)


def field_parameter(parent: str) -> Field:
    return Field(
        tr("Class field (polygons or points)"),
        tr(
            "The attribute that holds each feature's class, as a name or a whole number. "
            "Empty: the only field, or the one called class, landcover, crop or label."
        ),
        parent,
    )


def bands_parameter() -> Text:
    return Text(
        tr("Bands to use"),
        tr("By number or name, as in 3-10,12,nir; leave out noisy bands. Empty: all."),
        advanced=True,
    )


def cover_parameter() -> Number:
    return Number(
        tr("Least cover by one class (0 to 1)"),
        tr(
            "Only for a class raster that is finer than the image: a pixel is used if one class "
            "covers at least this share of it."
        ),
        TrainingSettings.min_cover,
        (0, 1),
        advanced=True,
    )
