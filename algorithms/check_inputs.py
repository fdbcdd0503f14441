from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputString

from ..core.fusion.scene import FusionInputs
from ..core.jobs.check_inputs import check_inputs
from ..core.progress import Progress
from .support.base import Values, load_table_parameter
from .support.destinations import ReportOutput, TableOutput
from .support.fusion_base import TwoSeriesAlgorithm
from .support.layer_parameters import Rasters
from .support.parameters import Result, tr


class CheckInputs(TwoSeriesAlgorithm):
    identifier = "checkinputs"
    title = tr("Check inputs")
    category = "prepare"
    keywords = tr("check,inspect,list,timeline,dates,bands,scale,mask,clouds,earth engine,appeears")
    help = (
        tr(
            "Shows what TempoFuse makes of your files, without fusing them. The report has each "
            "image's sensor, date, bands, scale, mask and clear share, a timeline of both series, "
            "and what was left out."
        ),
        tr(
            "Choose it whenever your images come from a new source, before you wait for a fusion. "
            "It says whether a fusion would stop, and why. The report opens from the "
            "Results Viewer."
        ),
    )

    FINE = Rasters(TwoSeriesAlgorithm.FINE.label, TwoSeriesAlgorithm.FINE.help, optional=True)
    COARSE = Rasters(TwoSeriesAlgorithm.COARSE.label, TwoSeriesAlgorithm.COARSE.help, optional=True)
    LOAD = load_table_parameter()
    OUTPUT = TableOutput(
        tr("Table of the inputs"),
        tr("A row for each image and each layer left out."),
        optional=True,
    )
    REPORT = ReportOutput(
        tr("Report on the inputs"), tr("The table, with a timeline and warnings."), optional=True
    )

    FINE_IMAGES = Result(tr("Number of fine images"))
    COARSE_IMAGES = Result(tr("Number of coarse images"))
    PROBLEM = Result(tr("Why a fusion would stop, if it would"), QgsProcessingOutputString)

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = check_inputs(
            values.fill(FusionInputs),
            values[self.OUTPUT],
            values[self.REPORT],
            execution=values.execution,
            progress=progress,
        )
        return {
            self.FINE_IMAGES: found.count("FINE"),
            self.COARSE_IMAGES: found.count("COARSE"),
            self.PROBLEM: found.problem,
        }
