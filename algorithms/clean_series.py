from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputMultipleLayers, QgsProcessingOutputString

from ..core.jobs.clean_series import CleanSettings, clean_series
from ..core.progress import Progress
from .support.base import Algorithm, Values, workers_parameter
from .support.fusion_base import (
    SeriesOutput,
    band_pairs_parameter,
    dates_parameter,
    offset_parameter,
    scale_parameter,
)
from .support.layer_parameters import CloudMask, Rasters
from .support.parameters import Result, Switch, tr


class CleanSeries(SeriesOutput, Algorithm):
    identifier = "cleanseries"
    title = tr("Clean a series")
    outcome = tr("cleaned")
    category = "prepare"
    keywords = tr("screening,missed clouds,shadow,haze,outliers,despike,smooth,noise,time series")
    help = (
        tr(
            "Finds the clouds, shadows and haze that a series' masks missed, and makes them "
            "nodata. A patch is dropped if it departs from the dates before and after; a change "
            "that lasts, such as a harvest, stays. A noisy daily series is also smoothed."
        ),
        tr(
            "Choose it before the other fusions, or before profiles of unfused images. Change "
            "fusion does the same by itself. The log gives the share dropped from each image."
        ),
    )

    INPUT = Rasters(tr("Images"), tr("A series of one area from one sensor, fine or coarse."))
    COARSE = Rasters(
        tr("Coarser images, to compare with"),
        tr(
            "With them fainter clouds are found, also on the first and last date, and a short "
            "event that both sensors see is kept. Empty: it takes three dates or more."
        ),
        optional=True,
    )
    SMOOTH = Switch(
        tr("Smooth a noisy daily series"),
        tr(
            "Averages each image with the days around it, as far as the measured noise calls "
            "for. Sparse series, and those with coarser images, are never smoothed."
        ),
        CleanSettings.smooth,
    )
    WRITE_MASKS = Switch(
        tr("Also write what was dropped"),
        tr("Writes dropped_DATE.tif for each image that loses anything: 1 where it does."),
        CleanSettings.write_masks,
    )
    INPUT_DATES = dates_parameter(tr("Dates of the images"))
    INPUT_SCALE = scale_parameter(tr("Scale of the images"))
    INPUT_OFFSET = offset_parameter(tr("Offset of the images"))
    COARSE_DATES = dates_parameter(tr("Dates of the coarse images"))
    COARSE_SCALE = scale_parameter(tr("Scale of the coarse images"))
    COARSE_OFFSET = offset_parameter(tr("Offset of the coarse images"))
    WORKERS = workers_parameter()
    INPUT_MASK = CloudMask(tr("Cloud mask of the images"))
    COARSE_MASK = CloudMask(tr("Cloud mask of the coarse images"))
    BAND_PAIRS = band_pairs_parameter()
    MASKS = Result(tr("Masks of what was dropped"), QgsProcessingOutputMultipleLayers)
    DROPPED = Result(tr("Share dropped on each date that lost any"), QgsProcessingOutputString)

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = clean_series(
            values[self.INPUT],
            values[self.OUTPUT],
            values.fill(CleanSettings),
            values[self.COARSE],
            execution=values.execution,
            progress=progress,
        )
        shares = ",".join(f"{day}={share:.3f}" for day, share in found.dropped.items() if share)
        return {**self.layers(found.layers), self.MASKS: found.masks, self.DROPPED: shares}
