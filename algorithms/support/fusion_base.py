"""The parameters and results that the fusion algorithms, and the tools around them, share."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingOutputMultipleLayers,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputString,
)

from ...core.fusion.scene import FusionInputs
from ...core.fusion.series import FusionResult
from ...core.progress import Progress
from ...core.raster.writing.storage import Storage
from ...core.report.appearance import series_title
from . import origins
from .base import Algorithm, Values, load_parameter, workers_parameter
from .destinations import FolderOutput
from .layer_parameters import CloudMask, Rasters
from .parameters import Area, Choice, Number, Result, Switch, Text, tr

ANY_NUMBER = (-1e12, 1e12)


def scale_parameter(label: str) -> Number:
    return Number(
        label,
        tr(
            "The factor that turns stored numbers into physical units, in place of the file's "
            "own: 0.0001 for reflectance stored as 0 to 10000."
        ),
        None,
        ANY_NUMBER,
        advanced=True,
    )


def band_pairs_parameter() -> Text:
    return Text(
        tr("Band pairs (fine:coarse)"),
        tr(
            "Which bands belong together, by number or name, as in 3:1,4:2. "
            "Empty: paired by wavelength or name, else by order."
        ),
        advanced=True,
    )


def offset_parameter(label: str) -> Number:
    explanation = tr("Added after the scale, in physical units, in place of the file's own offset.")
    return Number(label, explanation, None, ANY_NUMBER, advanced=True)


def dates_parameter(label: str) -> Text:
    return Text(
        label,
        tr(
            "Only if the files do not tell their dates: one per layer, in layer order, separated "
            "by commas. A composite is written 2004-08-28/2004-09-12."
        ),
        advanced=True,
    )


def pixel_size_parameter(advanced: bool = True) -> Number:
    return Number(
        tr("True coarse pixel size (map units)"),
        tr(
            "The coarse sensor's pixel size in the fine image's map units, such as 463 (metres) "
            "for MODIS. Needed only if there is no coarse image with its original pixels."
        ),
        None,
        (0, 1e7),
        advanced=advanced,
    )


def extent_parameter() -> Area:
    explanation = tr("Work on this area only. Empty: all that the images cover.")
    return Area(tr("Area"), explanation, optional=True, advanced=True)


def shift_parameter() -> Switch:
    return Switch(
        tr("Correct a shift of the coarse images"),
        tr("Measures how far the coarse images lie off the fine ones, and allows for it."),
        False,
        advanced=True,
    )


def data_type_parameter() -> Choice:
    return Choice(
        tr("Number type"),
        tr(
            "Int16 takes half the space or less, in steps of 0.0001 for reflectance and NDVI. QGIS "
            "applies its scale; a script that reads the raw numbers must do so itself."
        ),
        [tr("Float32"), tr("Int16 with a scale")],
        optional=True,
        advanced=True,
    )


def overviews_parameter() -> Switch:
    return Switch(
        tr("Cloud-optimised, with overviews"),
        tr("Large scenes then pan and play at once. It takes a third more space, and more time."),
        False,
        optional=True,
        advanced=True,
    )


def fine_sensors_parameter() -> Rasters:
    return Rasters(
        TwoSeriesAlgorithm.FINE.label,
        tr(
            "Landsat or Sentinel-2 images, or both, for example, as downloaded or exported, with "
            "their cloud masks. Check inputs shows what is made of them."
        ),
    )


def optional_coarse_parameter() -> Rasters:
    return Rasters(
        TwoSeriesAlgorithm.COARSE.label,
        tr(
            "MODIS, VIIRS, MERIS or OLCI images, for example, of the same area, in any CRS. "
            "Empty: clouds are filled from the fine images alone."
        ),
        optional=True,
    )


class TwoSeriesAlgorithm(Algorithm):
    FINE = Rasters(
        tr("Fine images (sharp, rare)"),
        tr(
            "Landsat or Sentinel-2 images, for example, as downloaded or exported, with their "
            "cloud masks. Check inputs shows what is made of them."
        ),
    )
    COARSE = Rasters(
        tr("Coarse images (frequent)"),
        tr("MODIS, VIIRS, MERIS or OLCI images, for example, of the same area, in any CRS."),
    )
    FINE_DATES = dates_parameter(tr("Dates of the fine images"))
    COARSE_DATES = dates_parameter(tr("Dates of the coarse images"))
    COARSE_PERIOD = Number(
        tr("Days in a coarse composite (0 = automatic)"),
        tr(
            "How many days each coarse image covers, from its date on. "
            "Automatic: as the product, the name or the file's metadata tells, otherwise 1."
        ),
        0,
        (0, 366),
        advanced=True,
    )
    FINE_SCALE = scale_parameter(tr("Scale of the fine images"))
    FINE_OFFSET = offset_parameter(tr("Offset of the fine images"))
    COARSE_SCALE = scale_parameter(tr("Scale of the coarse images"))
    COARSE_OFFSET = offset_parameter(tr("Offset of the coarse images"))
    COARSE_PIXEL_SIZE = pixel_size_parameter()
    BAND_PAIRS = band_pairs_parameter()
    EXTENT = extent_parameter()
    WORKERS = workers_parameter()
    SCHEDULER = Text(
        tr("Dask scheduler"),
        tr(
            "An address such as tcp://host:8786, to compute on a cluster whose workers see the "
            "same files. Empty: this computer."
        ),
        advanced=True,
    )
    FINE_MASK = CloudMask(tr("Cloud mask of the fine images"))
    COARSE_MASK = CloudMask(tr("Cloud mask of the coarse images"))


class SeriesOutput:
    """For algorithms that write one raster per date into a folder."""

    LOAD = load_parameter()
    OUTPUT = FolderOutput(tr("Output folder"), tr("Receives one GeoTIFF per date."))
    LAYERS = Result(tr("All rasters, in date order"), QgsProcessingOutputMultipleLayers)
    LAYER = Result(tr("First raster"), QgsProcessingOutputRasterLayer)

    #: What was done to the images, for their group's name. Empty: the series that they are of.
    outcome = ""
    #: The fine and coarse series behind the images, as `origins` keeps them.
    origin = ""

    def layers(self, paths: list[str]) -> dict[Result, Any]:
        origins.remember(paths, self.origin)
        return {self.LAYERS: paths, self.LAYER: paths[0] if paths else None}

    def series(self, values: Values, results: dict[Result, Any]) -> dict[str, list[str]]:
        paths = results[self.LAYERS]
        return {self.group_name(paths): paths} if paths and values[self.LOAD] else {}

    def group_name(self, paths: list[str]) -> str:
        return series_title(paths[0], self.outcome)


class FusionAlgorithm(SeriesOutput, TwoSeriesAlgorithm):
    category = "fuse"
    outcome = tr("fused")
    DATES = Text(
        tr("Dates to make"),
        tr(
            "A date (2001-07-11 or 11 July 2001), several separated by commas, or a range "
            "(2001-05-01 to 2001-09-01 every 8 days). Empty: the date of every coarse image, or "
            "of every fine one if Change fusion is given no coarse images."
        ),
    )
    RESUME = Switch(
        tr("Keep dates that are up to date"),
        tr("Makes only the dates that are missing, or whose inputs or settings have changed."),
        False,
        advanced=True,
    )
    DATA_TYPE = data_type_parameter()
    OVERVIEWS = overviews_parameter()
    SKIPPED = Result(tr("Dates that could not be made"), QgsProcessingOutputString)

    def prepared(self, values: Values, project: Any) -> None:
        self.origin = origins.of_fusion(values.fill(FusionInputs))

    def options(self, values: Values, progress: Progress) -> dict[str, Any]:
        """The keyword arguments that every fusion job takes."""
        return {
            "resume": values[self.RESUME],
            "storage": values.fill(Storage),
            "execution": values.execution,
            "progress": progress,
        }

    def results(self, result: FusionResult) -> dict[Result, Any]:
        return {**self.layers(result.layers), self.SKIPPED: ",".join(map(str, result.skipped))}
