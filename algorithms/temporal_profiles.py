from __future__ import annotations

from typing import Any

from ..core.jobs.profiles import ProfileSettings, temporal_profiles
from ..core.methods.phenology import THRESHOLDS
from ..core.progress import Progress
from .support.base import Algorithm, Values, load_table_parameter, workers_parameter
from .support.destinations import ReportOutput, TableOutput
from .support.fusion_base import dates_parameter, scale_parameter
from .support.layer_parameters import CloudMask, Features, Field, Raster, Rasters
from .support.parameters import Number, Result, Switch, Text, tr


class TemporalProfiles(Algorithm):
    identifier = "temporalprofiles"
    title = tr("Temporal profiles")
    category = "vegetation"
    keywords = tr("time series,zonal statistics,phenology,season,field,parcel,crop,ndvi,plot")
    help = (
        tr(
            "Follows each field, point or land cover class through a series of images. It gives "
            "the mean, standard deviation and number of clear pixels on every date, as a table "
            "and as plots."
        ),
        tr(
            "Choose it after Vegetation index, to see when each crop greened, peaked and was "
            "harvested. Add the index of the fine and coarse images to see all three on one plot."
        ),
    )

    INPUT = Rasters(tr("Series"), tr("Dated rasters, such as the NDVI of a fused season."))
    FIELDS = Features(
        tr("Fields or points"),
        tr("A profile for each feature, from the pixels whose centres lie in it. Any CRS."),
        optional=True,
    )
    NAME_FIELD = Field(
        tr("Attribute that names the fields"),
        tr("Empty: the table goes by their ids, and the report looks for their names."),
        "FIELDS",
    )
    CLASS_MAP = Raster(
        tr("Land cover map, in place of fields"),
        tr("A raster of whole-number classes: a profile for each class."),
        optional=True,
    )
    FINE = Rasters(
        tr("Fine series to compare"),
        tr("The same quantity from the real fine images, plotted as points."),
        optional=True,
    )
    COARSE = Rasters(
        tr("Coarse series to compare"),
        tr("The same quantity from the coarse images, plotted as a dashed line."),
        optional=True,
    )
    MERGE = Switch(
        tr("Join fields with the same name"),
        tr("One profile per name: per crop, if the attribute holds the crop."),
        False,
        advanced=True,
    )
    BANDS = Text(
        tr("Bands"),
        tr("Bands of the series, by number or name, separated by commas. Empty: all."),
        advanced=True,
    )
    PLOTTED = Text(
        tr("Fields or classes to plot"),
        tr("Names or ids, separated by commas. Empty: all."),
        advanced=True,
    )
    THRESHOLD = Number(
        tr("Threshold (share of the amplitude)"),
        tr("For the dates of green-up and end in the report of an index, as in Phenology."),
        ProfileSettings.threshold,
        THRESHOLDS,
        optional=True,
        advanced=True,
    )
    SERIES_NAMES = Text(
        tr("Names of the series"),
        tr("For the table and legend: one per series given, in order, separated by commas."),
        advanced=True,
    )
    INPUT_DATES = dates_parameter(tr("Dates of the series"))
    INPUT_SCALE = scale_parameter(tr("Scale of the series"))
    FINE_DATES = dates_parameter(tr("Dates of the fine series"))
    FINE_SCALE = scale_parameter(tr("Scale of the fine series"))
    COARSE_DATES = dates_parameter(tr("Dates of the coarse series"))
    COARSE_SCALE = scale_parameter(tr("Scale of the coarse series"))
    WORKERS = workers_parameter()
    INPUT_MASK = CloudMask(tr("Cloud mask of the series"))
    FINE_MASK = CloudMask(tr("Cloud mask of the fine series"))
    COARSE_MASK = CloudMask(tr("Cloud mask of the coarse series"))
    LOAD = load_table_parameter()
    OUTPUT = TableOutput(
        tr("Table of profiles"), tr("A row per series, date, band and field or class.")
    )
    REPORT = ReportOutput(tr("Report of profiles"), tr("The profiles as plots."), optional=True)
    ZONES = Result(tr("Number of fields or classes"))
    ROWS = Result(tr("Number of rows in the table"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = temporal_profiles(
            values[self.INPUT],
            values[self.OUTPUT],
            values[self.FIELDS],
            values[self.CLASS_MAP],
            values[self.FINE],
            values[self.COARSE],
            values.fill(ProfileSettings),
            values[self.REPORT],
            execution=values.execution,
            progress=progress,
        )
        return {self.ZONES: found.zones, self.ROWS: found.rows}
