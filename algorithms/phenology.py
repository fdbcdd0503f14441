from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessingUtils

from ..core.inputs.time_series import GivenSeries
from ..core.jobs.phenology import PhenologySettings, phenology
from ..core.methods.phenology import THRESHOLDS
from ..core.progress import Progress
from .support.base import Algorithm, Values, workers_parameter
from .support.destinations import FolderOutput, RasterOutput, TableOutput, VectorOutput
from .support.dispensable import dispensable
from .support.display import Display, SingleVector
from .support.fusion_base import dates_parameter, offset_parameter, scale_parameter
from .support.layer_parameters import CloudMask, Features, Field, Rasters
from .support.parameters import Day, Number, Result, Text, tr
from .support.renderers import green_up, store_style
from .support.season_display import SeasonRaster

#: Each is told of a layer of seasons that was loaded, with its series and its settings.
LISTENERS: list[Callable[[Any, GivenSeries, PhenologySettings], None]] = []


class Phenology(Algorithm):
    identifier = "phenology"
    title = tr("Phenology (season dates)")
    category = "vegetation"
    keywords = tr("phenology,season,green-up,emergence,peak,harvest,senescence,timesat,crop,ndvi")
    help = (
        tr(
            "Finds when each pixel and each field greened up, peaked and was harvested. It says "
            "how many days each date may be off, counts the seasons, and gives their length, "
            "amplitude and integral, for every year of the series."
        ),
        tr(
            "Choose it after a fusion, with a series that begins before green-up. Dates may be "
            "uneven and have gaps; what the series does not show is left empty. A crop that is "
            "still growing has a provisional start."
        ),
    )

    INPUT = Rasters(
        tr("Series"),
        tr("Five dates or more of an index, or of images with red and near infrared for NDVI."),
    )
    FIELDS = Features(
        tr("Fields or points"),
        tr("They are copied with the season of each, from its pixels' mean curve. Any CRS."),
        optional=True,
    )
    THRESHOLD = Number(
        tr("Threshold (share of the amplitude)"),
        tr(
            "A season starts when this share of its rise is done. It ends when this share of "
            "its fall is left, unless the end has a threshold of its own."
        ),
        PhenologySettings.threshold,
        THRESHOLDS,
    )
    END_THRESHOLD = Number(
        tr("Threshold for the end"),
        tr("The share of the fall that is left when a season ends. Empty: as for its start."),
        None,
        THRESHOLDS,
        advanced=True,
    )
    NAME_FIELD = Field(
        tr("Attribute that names the fields"),
        tr("For the table of all seasons. Empty: it is found by itself."),
        "FIELDS",
        advanced=True,
    )
    BAND = Text(
        tr("Band or index"),
        tr("A band's name or number, or an index such as EVI. Empty: the index there is, or NDVI."),
        advanced=True,
    )
    MIN_AMPLITUDE = Number(
        tr("Smallest amplitude of a season"),
        tr("Empty: 0.1, or a tenth of a curve's highest value if that is above 1."),
        None,
        (0, 1e12),
        advanced=True,
    )
    PEAKS_FROM = Day(
        tr("Seasons that peak in the year from"),
        tr(
            "For a series of several years: the one to map, and the day on which years begin. "
            "Empty: the calendar year that it covers best, with all the others beside it."
        ),
        optional=True,
        advanced=True,
    )
    ERRORS = Rasters(
        tr("Standard errors"),
        tr("Dates with larger errors count for less. Empty: those that lie with the series."),
        optional=True,
        advanced=True,
    )
    INPUT_DATES = dates_parameter(tr("Dates of the series"))
    INPUT_SCALE = scale_parameter(tr("Scale of the series"))
    INPUT_OFFSET = offset_parameter(tr("Offset of the series"))
    INPUT_MASK = CloudMask(tr("Cloud mask of the series"))
    WORKERS = workers_parameter()
    OUTPUT = RasterOutput(
        tr("Seasons of the pixels"),
        tr(
            "Bands start, peak and end (days of the year), length, amplitude and integral; the "
            "same for a second season; then the number of seasons, and each date's doubt."
        ),
        optional=True,
        is_usual=True,
    )
    OUTPUT_FIELDS = VectorOutput(
        tr("Seasons of the fields"),
        tr(
            "A copy of the fields with their season dates, coloured by green-up. Empty: beside "
            "the seasons of the pixels."
        ),
        optional=True,
    )
    OUTPUT_YEARS = FolderOutput(
        tr("Folder for every year's raster"),
        tr("Empty: beside the seasons of the pixels, if the series spans several years."),
        optional=True,
    )
    OUTPUT_TABLE = TableOutput(
        tr("Table of all seasons of the fields"),
        tr("A row for each season. Empty: beside the fields, if the series spans several years."),
        optional=True,
        is_usual=False,
    )
    OUTPUT_CURVES = FolderOutput(
        tr("Folder for the fitted curve"),
        tr("The smooth curve that is dated, as a series without clouds, on the input's dates."),
        optional=True,
    )
    WITH_SEASON = Result(tr("Share of the pixels that have a season"))
    WITH_SECOND_SEASON = Result(tr("Share of the pixels that have a second season"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        raster = values[self.OUTPUT]
        layer = values[self.OUTPUT_FIELDS] if values[self.FIELDS] else None
        if not (raster or layer):
            raster = values[self.OUTPUT] = QgsProcessingUtils.generateTempFilename("seasons.tif")
        if values[self.FIELDS] and not layer:
            layer = f"{os.path.splitext(raster)[0]}_fields.gpkg"
        values[self.OUTPUT_FIELDS] = layer
        if values[self.OUTPUT_TABLE] and not values[self.FIELDS]:
            progress.warn(tr("OUTPUT_TABLE is not written, since FIELDS is empty."))
        found = phenology(
            values[self.INPUT],
            raster,
            values.fill(PhenologySettings),
            values[self.FIELDS],
            layer,
            values[self.ERRORS],
            output_years=values[self.OUTPUT_YEARS] or None,
            output_table=values[self.OUTPUT_TABLE] if values[self.FIELDS] else None,
            output_curves=values[self.OUTPUT_CURVES] or None,
            execution=values.execution,
            progress=progress,
        )
        values[self.OUTPUT_YEARS] = os.path.dirname(found.years[0]) if found.years else None
        values[self.OUTPUT_TABLE] = found.table
        if layer and layer.lower().endswith(".gpkg"):
            with dispensable(tr("Storing a style")):
                store_style(layer, green_up, "Green-up")
        return {
            self.WITH_SEASON: found.with_season,
            self.WITH_SECOND_SEASON: found.with_second_season,
        }

    def display(self, output: Any, values: Values) -> Display:
        if output is self.OUTPUT:  # under the fields, it would only hide the series
            return SeasonRaster(values[output], output.label, not values[self.FIELDS])
        own = values.fill(PhenologySettings)
        series = GivenSeries(
            values[self.INPUT], own.input_dates, 0, own.input_scale, own.input_offset
        )

        def follow(layer: Any) -> None:
            layer.setRenderer(green_up(layer))
            for listener in LISTENERS:
                listener(layer, series, own)

        return SingleVector(values[output], tr("Green-up of the fields"), follow)
