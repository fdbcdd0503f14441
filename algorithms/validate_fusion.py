from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputString

from ..core.fusion.scene import FusionInputs
from ..core.jobs.validation import ValidationSettings, validate_fusion
from ..core.progress import Progress
from .support.base import Values, load_table_parameter
from .support.destinations import ReportOutput, TableOutput
from .support.fusion_base import (
    TwoSeriesAlgorithm,
    fine_sensors_parameter,
    optional_coarse_parameter,
    shift_parameter,
)
from .support.parameters import Choice, Number, Result, Text, tr


class ValidateFusion(TwoSeriesAlgorithm):
    identifier = "validatefusion"
    title = tr("Validate fusion (compare methods)")
    category = "assess"
    keywords = tr("validation,leave one out,cross-validation,compare,ranking,accuracy,baseline")
    help = (
        tr(
            "Finds out how well each method works on your own images. Each fine image is withheld "
            "in turn and predicted from the others, and the methods are ranked by their error, "
            "beside five plain baselines."
        ),
        tr(
            "Choose it before a long run, or when you need an accuracy figure to report. It needs "
            "at least two fine dates. Of a large scene it takes a sample, and says which. "
            "The report opens from the Results Viewer."
        ),
    )

    FINE = fine_sensors_parameter()
    COARSE = optional_coarse_parameter()
    METHODS = Choice(
        tr("Methods"),
        tr(
            "Each runs with its default settings. The last five are baselines that a fusion "
            "should beat; F0 + C1 - C0 is the nearest fine image plus the change in the coarse "
            "images since its date, and the time-weighted one its mean over the fine images. "
            "Fuzzy rules is there only for comparison. Choosing exactly the first nine runs all "
            "eleven."
        ),
        [
            tr("Change fusion"),
            tr("Unmixing fusion"),
            tr("Soft: weighted average"),
            tr("Soft: preference"),
            tr("Soft: change"),
            tr("Soft: fuzzy rules"),
            tr("Nearest fine image"),
            tr("Coarse image alone"),
            tr("F0 + C1 - C0"),
            tr("Fine images interpolated in time"),
            tr("Time-weighted F + C1 - C"),
        ],
        tuple(ValidationSettings.methods),
        ticks_all=True,
    )
    DATES = Text(
        tr("Dates to withhold"),
        tr(
            "Dates of fine images, such as 2001-07-11, separated by commas. "
            "Empty: all that are clear enough."
        ),
        advanced=True,
    )
    MIN_CLEAR = Number(
        tr("Least clear share (0 to 1)"),
        tr("A fine image is withheld only if it shows this share of what the clearest one shows."),
        ValidationSettings.min_clear,
        (0, 1),
        advanced=True,
    )
    SAMPLE = Number(
        tr("Sample (million pixels, 0 = all)"),
        tr("A scene of over four times this size is judged on a few areas spread over it."),
        ValidationSettings.sample,
        (0, 1e4),
        optional=True,
        advanced=True,
    )
    CORRECT_SHIFT = shift_parameter()
    LOAD = load_table_parameter()
    OUTPUT = TableOutput(
        tr("Ranked methods"),
        tr("Each method's mean scores, then those on each date."),
        optional=True,
    )
    REPORT = ReportOutput(
        tr("Report on the methods"), tr("The ranking with maps and plots."), optional=True
    )

    BEST_METHOD = Result(tr("The best method"), QgsProcessingOutputString)
    RMSE = Result(tr("Root mean square error of the best method"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        best = validate_fusion(
            values.fill(FusionInputs),
            values.fill(ValidationSettings),
            values[self.OUTPUT],
            values[self.REPORT],
            execution=values.execution,
            progress=progress,
        ).ranking[0]
        return {self.BEST_METHOD: best.method, self.RMSE: best.scores.rmse}
