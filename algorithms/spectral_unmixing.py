from __future__ import annotations

from typing import Any

from ..core.jobs.spectral_unmixing import SpectralUnmixingSettings, spectral_unmixing
from ..core.progress import Progress
from .support.base import Algorithm, Values, workers_parameter
from .support.class_parameters import bands_parameter
from .support.destinations import RasterOutput
from .support.fusion_base import scale_parameter
from .support.layer_parameters import Raster
from .support.parameters import Number, Numbers, Result, TableFile, encoding_parameter, tr


class SpectralUnmixing(Algorithm):
    identifier = "spectralunmixing"
    title = tr("Spectral unmixing")
    category = "landcover"
    keywords = tr("unmixing,fractions,abundance,sub-pixel,fcls,mixture,endmembers")
    help = (
        tr(
            "Estimates how much of each pixel every land cover class covers, from the classes' "
            "spectra (endmembers). The fractions lie between 0 and 1 and add up to 1."
        ),
        tr(
            "Choose it when pixels are larger than your fields, so that most hold several "
            "classes. It works best with more bands than classes. For pixels that each hold one "
            "class, use Maximum likelihood."
        ),
    )

    INPUT = Raster(tr("Image"), tr("The image to unmix, with clouds as nodata."))
    ENDMEMBERS = TableFile(
        tr("Endmembers"),
        tr(
            "A table (CSV, .xlsx or .ods) with a row per class: its name, then its value in each "
            "band, in the image's units. Extract endmembers makes one."
        ),
    )
    BANDS = bands_parameter()
    WEIGHTS = Numbers(
        tr("Band weights"),
        tr(
            "How much each band's squared error counts: one number per band used, separated by "
            "commas. 0 leaves a band out. Empty: all count alike."
        ),
        advanced=True,
    )
    INPUT_SCALE = scale_parameter(tr("Scale of the image"))
    ENDMEMBER_SCALE = Number(
        tr("Scale of the endmembers"),
        tr("The factor that turns the table's values into the image's units: 0.01 for percent."),
        None,
        (0, 1e12),
        advanced=True,
    )
    ENCODING = encoding_parameter()
    WORKERS = workers_parameter()
    OUTPUT = RasterOutput(tr("Class fractions, unmixed"), tr("One band per class, from 0 to 1."))
    RMSE = RasterOutput(
        tr("Error of the fit (RMSE)"),
        tr("In the image's units. High values show cover that no endmember describes."),
        optional=True,
    )
    CLASSES = RasterOutput(
        tr("Classes, unmixed"),
        tr("The class with the largest fraction in each pixel."),
        optional=True,
    )
    MEAN_RMSE = Result(tr("Mean error of the fit"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = spectral_unmixing(
            values[self.INPUT],
            values[self.ENDMEMBERS],
            values[self.OUTPUT],
            values.fill(SpectralUnmixingSettings),
            values[self.RMSE],
            values[self.CLASSES],
            execution=values.execution,
            progress=progress,
        )
        return {self.MEAN_RMSE: found.rmse}
