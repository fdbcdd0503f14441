from __future__ import annotations

from typing import Any

from ..core.jobs.index_bands import Index
from ..core.jobs.vegetation_index import IndexSettings, vegetation_index
from ..core.progress import Progress
from .base import Algorithm, Values, workers_parameter
from .fusion_base import SeriesOutput, dates_parameter, offset_parameter, scale_parameter
from .layer_parameters import Rasters
from .parameters import Choice, Number, Numbers, Result, Switch, Text, tr


class VegetationIndex(SeriesOutput, Algorithm):
    identifier = "vegetationindex"
    title = tr("Vegetation index")
    category = "vegetation"
    keywords = tr("ndvi,mtci,mgvi,fapar,chlorophyll,greenness,red edge,crop,vegetation")
    help = (
        tr(
            "Computes NDVI, MTCI or MGVI from reflectance, for one image or a whole series. Each "
            "result keeps its image's date, ready for Temporal profiles."
        ),
        tr(
            "Choose NDVI to follow green cover with any sensor. MTCI shows chlorophyll and needs "
            "red edge bands. MGVI estimates the share of sunlight that the canopy absorbs, and "
            "needs MERIS or OLCI top-of-atmosphere reflectance with its angles."
        ),
    )

    INPUT = Rasters(
        tr("Images"), tr("Fused, fine or coarse images of reflectance: one, or a whole series.")
    )
    INDEX = Choice(
        tr("Index"),
        tr("NDVI runs from -1 to 1, MGVI from 0 to 1, and MTCI of crops from about 1 to 5."),
        [tr("NDVI (green cover)"), tr("MTCI (chlorophyll)"), tr("MGVI (absorbed sunlight)")],
    )
    COARSE = Rasters(
        tr("Coarse images, to mask outliers"),
        tr(
            "The coarse series that the images were fused from, or its index. Values well beyond "
            "the coarse index's range on the same date become nodata. Empty: nothing is masked."
        ),
        optional=True,
    )
    OUTLIER_MARGIN = Number(
        tr("Margin for outliers (%)"),
        tr("How far a value may go beyond the coarse index's lowest or highest, as a share of it."),
        IndexSettings.outlier_margin,
        (0, 1000),
        advanced=True,
    )
    BANDS = Text(
        tr("Bands to use"),
        tr(
            "By number or name, as in red:3,nir:4. NDVI takes red and nir; MTCI red, edge and "
            "nir; MGVI blue, red and nir. Empty: found by wavelength or name."
        ),
        advanced=True,
    )
    ANGLES = Numbers(
        tr("Sun and view angles for MGVI (degrees)"),
        tr(
            "Sun zenith, sun azimuth, view zenith and view azimuth, separated by commas, for "
            "every pixel and date. Empty: those that the images carry."
        ),
        advanced=True,
    )
    INPUT_DATES = dates_parameter(tr("Dates of the images"))
    INPUT_SCALE = scale_parameter(tr("Scale of the images"))
    INPUT_OFFSET = offset_parameter(tr("Offset of the images"))
    COARSE_BANDS = Text(
        tr("Bands to use in the coarse images"),
        tr("Written like the bands above. Empty: found by wavelength or name."),
        advanced=True,
    )
    COARSE_DATES = dates_parameter(tr("Dates of the coarse images"))
    COARSE_SCALE = scale_parameter(tr("Scale of the coarse images"))
    COARSE_OFFSET = offset_parameter(tr("Offset of the coarse images"))
    OVERWRITE = Switch(
        tr("Replace another series' results"),
        tr("Off: the run stops if the output folder holds the same dates from other images."),
        IndexSettings.overwrite,
        optional=True,
        advanced=True,
    )
    WORKERS = workers_parameter()
    OUTLIERS = Result(tr("Number of pixels masked as outliers"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = vegetation_index(
            values[self.INPUT],
            values[self.OUTPUT],
            values.fill(IndexSettings),
            values[self.COARSE],
            execution=values.execution,
            progress=progress,
        )
        return {**self.layers(found.layers), self.OUTLIERS: found.outliers}

    def group_name(self, values: Values) -> str:
        return super().group_name(values).replace(self.title, Index(values[self.INDEX]).name, 1)
