from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayer

from ..core.jobs.import_scenes import ImportSettings, import_scenes
from ..core.progress import Progress
from .support.base import Algorithm, Values, workers_parameter
from .support.importing import ImportOutput
from .support.layer_parameters import CloudMask, layers_of
from .support.parameters import Area, File, Result, tr


class Paths(File):
    """The dialog browses for one file or folder; a script may give several, of either kind."""

    def create(self) -> Any:
        definition = super().create()
        if not self.is_folder:  # the usual filter, *.*, would refuse a folder's path
            definition.setFileFilter(tr("All files (*)"))
        return definition

    def read(self, raw: Any, *unused: Any) -> Any:
        listed = raw if isinstance(raw, (list, tuple)) else [raw]
        return [
            layers_of(one, self.name, None)[0].path if isinstance(one, QgsMapLayer) else str(one)
            for one in listed
        ]


class ImportScenes(ImportOutput, Algorithm):
    identifier = "importscenes"
    title = tr("Import scenes")
    outcome = tr("imported")
    category = "prepare"
    keywords = tr(
        "import,landsat,sentinel,hls,planet,modis,viirs,meris,olci,cloud mask,stack,mosaic,scale"
    )
    help = (
        tr(
            "Turns Landsat, Sentinel-2, HLS, PlanetScope, MODIS, VIIRS, NDVI300, HR-VPP, "
            "ECOSTRESS, MERIS, OLCI and SYN files, original or exported, into one "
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
    EXTENT = Area(
        tr("Area"), tr("Keep this area only. Empty: the whole of each scene."), optional=True
    )
    WORKERS = workers_parameter()
    INPUT_MASK = CloudMask(tr("Cloud mask of the images"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = import_scenes(
            [*(values[self.INPUT] or ()), *(values[self.FOLDER] or ())],
            values[self.OUTPUT],
            values.fill(ImportSettings),
            execution=values.execution,
            progress=progress,
        )
        return {**self.layers(found.layers), self.SKIPPED: "\n".join(found.skipped)}
