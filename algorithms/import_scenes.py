from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsMapLayer, QgsProcessingOutputString

from ..core.jobs.import_scenes import MAX_CLOUD_BUFFER, ImportSettings, import_scenes
from ..core.progress import Progress
from .support.base import Algorithm, Values, workers_parameter
from .support.fusion_base import SeriesOutput
from .support.layer_parameters import layers_of
from .support.parameters import Area, File, Number, Result, Switch, Text, tr


class Paths(File):
    """The dialog browses for one file or folder; a script may give several, of either kind."""

    def create(self) -> Any:
        definition = super().create()
        if not self.is_folder:  # the usual filter, *.*, would refuse a folder's path
            definition.setFileFilter(tr("All files (*)"))
        return definition

    def read(self, raw: Any, *unused: Any) -> Any:
        return [
            layers_of(one, self.name, None)[0].path if isinstance(one, QgsMapLayer) else str(one)
            for one in (raw if isinstance(raw, (list, tuple)) else [raw])
        ]


class ImportScenes(SeriesOutput, Algorithm):
    identifier = "importscenes"
    title = tr("Import scenes")
    category = "prepare"
    keywords = tr(
        "import,landsat,sentinel,hls,planet,modis,viirs,meris,olci,cloud mask,stack,mosaic,scale"
    )
    help = (
        tr(
            "Turns Landsat, Sentinel-2, HLS, PlanetScope, MODIS, VIIRS, NDVI300, MERIS and OLCI "
            "files, original or exported, into one "
            "dated raster per scene, in physical units and with clouds as nodata. Tiles of one "
            "sensor and day are mosaicked. A product that is unknown or incomplete is named, and "
            "the rest are still imported."
        ),
        tr(
            "Choose it to pick bands, cut out your area or widen the cloud mask before a fusion. "
            "If you need none of that, give the products or their band files straight to the "
            "other algorithms."
        ),
    )

    INPUT = Paths(
        tr("Product (file, archive or folder)"),
        tr(
            "A .zip or .tar as downloaded, or any one file of a product, which stands for all of "
            "it. The path of a folder, with one product or many, can be typed too."
        ),
        optional=True,
    )
    FOLDER = Paths(
        tr("Or a folder of products"),
        tr("Every product and archive in this folder and the folders under it is imported."),
        is_folder=True,
        optional=True,
    )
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
    EXTENT = Area(
        tr("Area"), tr("Keep this area only. Empty: the whole of each scene."), optional=True
    )
    CLOUD_BUFFER = Number(
        tr("Margin around clouds (metres)"),
        tr("Also masks pixels this close to a cloud or shadow, where thin haze is often missed."),
        ImportSettings.cloud_buffer,
        (0, MAX_CLOUD_BUFFER),
        advanced=True,
    )
    WORKERS = workers_parameter()
    SKIPPED = Result(tr("What was not imported, and why"), QgsProcessingOutputString)

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = import_scenes(
            [*(values[self.INPUT] or ()), *(values[self.FOLDER] or ())],
            values[self.OUTPUT],
            values.fill(ImportSettings),
            execution=values.execution,
            progress=progress,
        )
        return {**self.layers(found.layers), self.SKIPPED: "\n".join(found.skipped)}

    def group_name(self, paths: list[str]) -> str:
        sensors = dict.fromkeys(os.path.basename(path).partition("_")[0] for path in paths)
        return f"{', '.join(sensors)}, {tr('imported')}" if len(sensors) == 1 else tr("Imported")
