from __future__ import annotations

from typing import Any

from ..core.jobs.purity import PuritySettings, purity
from ..core.progress import Progress
from .support.base import Algorithm, Values, workers_parameter
from .support.destinations import RasterOutput
from .support.fusion_base import pixel_size_parameter
from .support.layer_parameters import Raster
from .support.parameters import Number, Result, Text, tr


class PurityIndex(Algorithm):
    identifier = "purityindex"
    title = tr("Purity index")
    category = "landcover"
    keywords = tr("purity,spi,fractions,majority,homogeneity,pure pixels,land cover")
    help = (
        tr(
            "Measures how nearly each coarse pixel holds a single land cover class: 1 for one "
            "class, 0 for an even mix of all. It also gives the majority class, each class's "
            "fraction, and the pure pixels."
        ),
        tr(
            "Choose it to see whether a coarse sensor can resolve your landscape, or to find "
            "pure pixels for Extract endmembers."
        ),
    )

    INPUT = Raster(tr("Land cover map"), tr("A fine raster of whole-number classes."))
    COARSE = Raster(
        tr("Coarse image"), tr("Gives the coarse grid; its values are not used."), optional=True
    )
    COARSE_PIXEL_SIZE = pixel_size_parameter(advanced=False)
    THRESHOLD = Number(
        tr("Threshold for a pure pixel (0 to 1)"),
        tr("A pure pixel reaches this index, and its eight neighbours share its majority class."),
        PuritySettings.threshold,
        (0, 1),
    )
    CLASS_THRESHOLDS = Text(
        tr("Thresholds of single classes"),
        tr("Other thresholds for rare classes, by code or name, as in 3:0.6, Water:0.8."),
        advanced=True,
    )
    WORKERS = workers_parameter()
    OUTPUT = RasterOutput(tr("Purity index"), tr("From 0 to 1, on the coarse grid."))
    MAJORITY = RasterOutput(
        tr("Majority class"), tr("The class that covers most of each pixel."), optional=True
    )
    PURE = RasterOutput(
        tr("Pure pixels"), tr("The class of each pure pixel; nodata elsewhere."), optional=True
    )
    FRACTIONS = RasterOutput(
        tr("Class fractions"), tr("One band per class, from 0 to 1."), optional=True
    )
    PURE_PIXELS = Result(tr("Number of pure pixels"))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        found = purity(
            values[self.INPUT],
            values[self.OUTPUT],
            values[self.COARSE],
            values.fill(PuritySettings),
            values[self.MAJORITY],
            values[self.PURE],
            values[self.FRACTIONS],
            execution=values.execution,
            progress=progress,
        )
        return {self.PURE_PIXELS: sum(found.pure_pixels.values())}
