from __future__ import annotations

from typing import Any

from ..core.fusion.scene import FusionInputs
from ..core.jobs.tuning import TuningSettings, tune_fusion
from ..core.progress import Progress
from .support.base import Values, load_table_parameter
from .support.destinations import ReportOutput, TableOutput
from .support.fusion_base import TwoSeriesAlgorithm, shift_parameter
from .support.parameters import Choice, Numbers, Result, Text, tr


class TuneFusion(TwoSeriesAlgorithm):
    identifier = "tunefusion"
    title = tr("Tune fusion (find the best settings)")
    category = "assess"
    keywords = tr("tuning,sweep,optimise,parameters,ergas,classes,window,exponent")
    help = (
        tr(
            "Finds the settings of Unmixing fusion or Soft fusion that best predict a withheld "
            "fine image. It writes no fused image: enter the best settings from its report in the "
            "fusion's dialog, or pass its results on in a model."
        ),
        tr(
            "Choose it when you use one of those two methods on a new sensor or landscape. "
            "Change fusion needs no tuning. On a whole scene, set the advanced parameter Area to "
            "save time."
        ),
    )

    METHOD = Choice(
        tr("Method to tune"),
        tr(
            "Unmixing fusion is tried with several numbers of classes, windows and sensor blurs; "
            "Soft fusion with several exponents and preferences. The lists are advanced parameters."
        ),
        [tr("Unmixing fusion"), tr("Soft fusion")],
    )
    DATE = Text(
        tr("Date to withhold"),
        tr(
            "The date of a fine image, such as 2001-07-11. "
            "Empty: a clear one near the middle of the series."
        ),
    )
    CLASS_COUNTS = Numbers(
        tr("Numbers of classes to try"),
        tr("For unmixing: whole numbers, separated by commas."),
        tuple(TuningSettings.class_counts),
        advanced=True,
    )
    WINDOWS = Numbers(
        tr("Windows to try (coarse pixels)"),
        tr("For unmixing: odd numbers, or 0 for the whole image."),
        tuple(TuningSettings.windows),
        advanced=True,
    )
    PSF_SIGMAS = Numbers(
        tr("Sensor blurs to try (coarse pixels)"),
        tr("For unmixing: Gaussian sigmas of the coarse sensor's blur."),
        tuple(TuningSettings.psf_sigmas),
        advanced=True,
    )
    EXPONENTS = Numbers(
        tr("Exponents to try"),
        tr("For soft fusion: how strongly the image nearer in time is favoured."),
        tuple(TuningSettings.exponents),
        advanced=True,
    )
    PREFERENCES = Numbers(
        tr("Preferences to try"),
        tr("For soft fusion: above 1 favours the fine series, below 1 the coarse one."),
        tuple(TuningSettings.preferences),
        advanced=True,
    )
    CORRECT_SHIFT = shift_parameter()
    LOAD = load_table_parameter()
    OUTPUT = TableOutput(tr("Ranked settings"), tr("A row per setting."), optional=True)
    REPORT = ReportOutput(tr("Tuning report"), tr("The best settings, with plots."), optional=True)

    CLASSES = Result(tr("Best number of classes"))
    WINDOW = Result(tr("Best window"))
    PSF_SIGMA = Result(tr("Best sensor blur"))
    SOFT_METHOD = Result(tr("Best Soft fusion method (0 average, 1 preference)"))
    EXPONENT = Result(tr("Best exponent"))
    PREFERENCE = Result(tr("Best preference"))
    ERGAS_FINE = Result(tr("Relative error (ERGAS) of the best, at the fine scale"))
    ERGAS_COARSE = Result(tr("Relative error (ERGAS) of the best, at the coarse scale"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        best = tune_fusion(
            values.fill(FusionInputs),
            values.fill(TuningSettings),
            values[self.OUTPUT],
            values[self.REPORT],
            execution=values.execution,
            progress=progress,
        ).best
        named = {**best.values, "ERGAS_FINE": best.fine, "ERGAS_COARSE": best.coarse}
        return {result: named.get(result.name) for result in self.declared(Result)}
