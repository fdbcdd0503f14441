"""What Import scenes and Download scenes share."""

from __future__ import annotations

import os

from qgis.core import QgsProcessingOutputString

from ...core.jobs.import_scenes import MAX_CLOUD_BUFFER, ImportSettings
from .fusion_base import SeriesOutput
from .parameters import Number, Result, Switch, Text, tr


class ImportOutput(SeriesOutput):
    BANDS = Text(
        tr("Bands"),
        tr(
            "In the order wanted, separated by commas: blue, green, red, nir, swir1, swir2, ndvi, "
            "or the product's own names, such as B8A. Empty: all the usual bands that are there."
        ),
    )
    MASK_CLOUDS = Switch(
        tr("Mask clouds"),
        tr("Sets clouds and their shadows to nodata, by the product's own quality layer."),
        ImportSettings.mask_clouds,
    )
    BANDS.is_late = MASK_CLOUDS.is_late = True
    CLOUD_BUFFER = Number(
        tr("Margin around clouds (metres)"),
        tr("Also masks pixels this close to a cloud or shadow, where thin haze is often missed."),
        ImportSettings.cloud_buffer,
        (0, MAX_CLOUD_BUFFER),
        advanced=True,
    )
    SKIPPED = Result(tr("What was left out, and why"), QgsProcessingOutputString)

    def group_name(self, paths: list[str]) -> str:
        sensors = dict.fromkeys(os.path.basename(path).rpartition("_")[0] for path in paths)
        return f"{next(iter(sensors)) if len(sensors) == 1 else tr('Scenes')}, {self.outcome}"
