from __future__ import annotations

from typing import Any

from ..core.jobs.classification_accuracy import AccuracySettings, classification_accuracy
from ..core.progress import Progress
from .support.base import Algorithm, Values, load_table_parameter, workers_parameter
from .support.class_parameters import ClassRaster, features_parameter, field_parameter
from .support.destinations import ReportOutput, TableOutput
from .support.layer_parameters import Raster
from .support.parameters import Result, Switch, Text, tr


class ClassificationAccuracy(Algorithm):
    identifier = "classificationaccuracy"
    title = tr("Classification accuracy")
    category = "landcover"
    keywords = tr("accuracy,confusion matrix,error matrix,kappa,validation,user's,producer's")
    help = (
        tr(
            "Compares a land cover map with a reference, class by class. It gives the confusion "
            "matrix, the overall, user's and producer's accuracy, and kappa."
        ),
        tr(
            "Choose it after Maximum likelihood or Spectral unmixing. A reference that also "
            "served for training flatters the map, so keep some fields aside for this."
        ),
    )

    INPUT = Raster(tr("Classified map"), tr("A raster of whole-number classes."))
    REFERENCE = ClassRaster(
        tr("Reference raster"), tr("The true classes, as whole numbers, on any grid.")
    )
    FEATURES = features_parameter()
    FIELD = field_parameter()
    CLASS_PAIRS = Text(
        tr("Class pairs (classified:reference)"),
        tr(
            "Which classes are the same, by code or name, as in 1:Wheat,2:Maize. Pairs that share "
            "a class merge. Empty: paired by name, else by code."
        ),
        advanced=True,
    )
    PER_REFERENCE_PIXEL = Switch(
        tr("Count every pixel of the reference raster"),
        tr(
            "Off: each classified pixel is compared with the class that covers most of it. "
            "On: each reference pixel counts, so the minority in a mixed pixel is an error."
        ),
        False,
        advanced=True,
    )
    WORKERS = workers_parameter()
    LOAD = load_table_parameter()
    OUTPUT = TableOutput(
        tr("Confusion matrix"),
        tr("A row per classified class and a column per reference class, with the accuracies."),
        optional=True,
    )
    REPORT = ReportOutput(
        tr("Accuracy report"), tr("The accuracies, matrix and a plot."), optional=True
    )
    OVERALL_ACCURACY = Result(tr("Overall accuracy (0 to 1)"))
    KAPPA = Result(tr("Kappa"))
    COMPARED = Result(tr("Number of pixels or points compared"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = classification_accuracy(
            values[self.INPUT],
            self.REFERENCE.or_else(self.FEATURES, values),
            values.fill(AccuracySettings),
            values[self.OUTPUT],
            values[self.REPORT],
            execution=values.execution,
            progress=progress,
        )
        return {
            self.OVERALL_ACCURACY: found.overall_accuracy,
            self.KAPPA: found.kappa,
            self.COMPARED: found.total,
        }
