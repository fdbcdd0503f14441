from __future__ import annotations

from typing import Any

from ..core.jobs.coregistration import CoregistrationSettings, coregistration
from ..core.progress import Progress
from .support.base import Algorithm, Values, workers_parameter
from .support.destinations import RasterOutput, ReportOutput
from .support.fusion_base import pixel_size_parameter
from .support.layer_parameters import Raster, Rasters
from .support.parameters import Result, Text, tr


class Coregistration(Algorithm):
    identifier = "coregistration"
    title = tr("Co-registration")
    category = "prepare"
    keywords = tr("coregistration,shift,align,offset,geolocation,psf,blur,water fraction")
    help = (
        tr(
            "Measures how far a coarse image lies off a fine image or land cover map, to a "
            "fraction of a pixel, and how much its sensor blurs. It writes the coarse image with "
            "corrected georeferencing and the same values."
        ),
        tr(
            "Choose it when a fusion warns of a shift, or to find the sensor blur for Unmixing "
            "fusion. To correct a whole series, switch on 'Correct a shift' in the fusion instead."
        ),
    )

    COARSE = Raster(tr("Coarse image"), tr("The image to measure and move."))
    FINE = Rasters(
        tr("Fine image"),
        tr("The reference, in its right place. Of several dates, the nearest one is used."),
        optional=True,
    )
    CLASS_MAP = Raster(
        tr("Or a land cover map"),
        tr("A fine raster of whole-number classes, as the reference in place of a fine image."),
        optional=True,
    )
    CHECK_CLASS = Text(
        tr("Class to check"),
        tr(
            "The code or name of a class, such as water, whose fraction is correlated with the "
            "coarse image; with a fine image, a band. Empty: the one that correlates best."
        ),
        advanced=True,
    )
    CHECK_BAND = Text(
        tr("Coarse band to check"),
        tr("Its number or name, such as nir. Empty: the band that correlates best."),
        advanced=True,
    )
    COARSE_PIXEL_SIZE = pixel_size_parameter()
    WORKERS = workers_parameter()
    OUTPUT = RasterOutput(
        tr("Co-registered image"), tr("The coarse image, moved but not resampled.")
    )
    REPORT = ReportOutput(
        tr("Co-registration report"),
        tr("The correlation of every class, before and after."),
        optional=True,
    )

    SHIFT_COLUMNS = Result(tr("Correction in columns (coarse pixels)"))
    SHIFT_ROWS = Result(tr("Correction in rows (coarse pixels)"))
    SHIFT_X = Result(tr("Correction in x (the reference's map units)"))
    SHIFT_Y = Result(tr("Correction in y (the reference's map units)"))
    PSF_SIGMA = Result(tr("Sensor blur (coarse pixels)"))
    CORRELATION_BEFORE = Result(tr("Correlation before"))
    CORRELATION_AFTER = Result(tr("Correlation after"))
    CLASS_CORRELATION_BEFORE = Result(tr("Correlation of the checked class before"))
    CLASS_CORRELATION_AFTER = Result(tr("Correlation of the checked class after"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        result = coregistration(
            values[self.COARSE],
            values[self.OUTPUT],
            values[self.FINE],
            values[self.CLASS_MAP],
            values.fill(CoregistrationSettings),
            values[self.REPORT],
            execution=values.execution,
            progress=progress,
        )
        found = result.registration
        return {
            self.SHIFT_COLUMNS: found.shift[0],
            self.SHIFT_ROWS: found.shift[1],
            self.SHIFT_X: result.map_shift[0],
            self.SHIFT_Y: result.map_shift[1],
            self.PSF_SIGMA: found.sigma,
            self.CORRELATION_BEFORE: found.before,
            self.CORRELATION_AFTER: found.after,
            self.CLASS_CORRELATION_BEFORE: result.check.before,
            self.CLASS_CORRELATION_AFTER: result.check.after,
        }
