"""Lists the algorithms and models in the Processing toolbox."""

from __future__ import annotations

import os

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..core import VERSION
from .base import ICONS
from .ergas_assessment import ERGASAssessment
from .purity_index import PurityIndex
from .sample_data import SampleData
from .soft_fusion import SoftFusion
from .unmixing_fusion import UnmixingFusion

ALGORITHMS = (
    SampleData,
    SoftFusion,
    UnmixingFusion,
    ERGASAssessment,
    PurityIndex,
)


class TempoFuseProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "tempofuse"

    def name(self) -> str:
        return "TempoFuse"

    def versionInfo(self) -> str:
        return VERSION

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return os.path.join(ICONS, "tempofuse.svg")

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def defaultRasterFileExtension(self) -> str:
        return "tif"

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
