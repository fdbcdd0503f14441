from __future__ import annotations

from typing import Any

from ..core.jobs.endmembers import extract_endmembers
from ..core.landcover.training import TrainingSettings
from ..core.progress import Progress
from .support.base import Algorithm, Values, load_table_parameter, workers_parameter
from .support.class_parameters import (
    ClassRaster,
    bands_parameter,
    cover_parameter,
    features_parameter,
    field_parameter,
)
from .support.destinations import ReportOutput, TableOutput
from .support.layer_parameters import Raster
from .support.parameters import Result, tr


class ExtractEndmembers(Algorithm):
    identifier = "extractendmembers"
    title = tr("Extract endmembers")
    category = "landcover"
    keywords = tr("endmembers,signatures,spectra,separability,jeffries-matusita,pure pixels")
    help = (
        tr(
            "Measures the mean spectrum of each land cover class, its endmember, where the class "
            "is known. It also tells how well every two classes can be told apart."
        ),
        tr(
            "Choose it before Spectral unmixing, with the pure pixels from Purity index or with "
            "your own polygons, or to check training areas before Maximum likelihood."
        ),
    )

    INPUT = Raster(tr("Image"), tr("The image whose spectra are measured, with clouds as nodata."))
    TRAINING = ClassRaster(
        tr("Pure pixels"),
        tr("The pure pixels from Purity index, or any other raster of classes."),
    )
    FEATURES = features_parameter()
    FIELD = field_parameter()
    BANDS = bands_parameter()
    MIN_COVER = cover_parameter()
    WORKERS = workers_parameter()
    LOAD = load_table_parameter()
    OUTPUT = TableOutput(
        tr("Endmembers"), tr("A row per class: its name, its mean in each band, its pixel count.")
    )
    SEPARABILITY = TableOutput(
        tr("Separability"),
        tr("The Jeffries-Matusita distance between every two classes, from 0 to 2 (best)."),
        optional=True,
    )
    REPORT = ReportOutput(
        tr("Endmember report"), tr("A plot of the spectra, and the tables."), optional=True
    )
    CLASS_COUNT = Result(tr("Number of endmembers"))
    MIN_SEPARABILITY = Result(tr("Distance between the two closest classes (0 to 2)"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = extract_endmembers(
            values[self.INPUT],
            self.TRAINING.or_else(self.FEATURES, values),
            values[self.OUTPUT],
            values.fill(TrainingSettings),
            values[self.SEPARABILITY],
            values[self.REPORT],
            execution=values.execution,
            progress=progress,
        )
        closest = found.pairs[0][0] if found.pairs else None
        return {self.CLASS_COUNT: len(found.names), self.MIN_SEPARABILITY: closest}
