from __future__ import annotations

from typing import Any

from ..core.fusion.scene import FusionInputs
from ..core.fusion.soft import SoftSettings
from ..core.jobs.soft_fusion import soft_fusion
from ..core.progress import Progress
from .support.base import Values
from .support.fusion_base import FusionAlgorithm, shift_parameter
from .support.parameters import Choice, Day, Number, Result, Text, tr


class SoftFusion(FusionAlgorithm):
    identifier = "softfusion"
    title = tr("Soft fusion")
    keywords = tr("fusion,time series,ndvi,weighted average,fuzzy,gap filling,landsat,modis")
    help = (
        tr(
            "Blends the fine and the coarse image nearest in time, each weighted by how close it "
            "is to the date. Clouds are filled from the next nearest images."
        ),
        tr(
            "Choose it for a quick, simple series of one index such as NDVI, or to follow "
            "Bisquert et al. (2014). Change fusion is sharper and more accurate."
        ),
    )

    METHOD = Choice(
        tr("Method"),
        tr(
            "Weighted average suits most uses. Preference favours one series, Change keeps fine "
            "detail where the two differ most. Preference and Fuzzy rules need values of -1 to 1. "
            "Fuzzy rules is only the paper's losing comparator: do not use its results."
        ),
        [tr("Weighted average"), tr("Preference"), tr("Change"), tr("Fuzzy rules")],
    )
    VALIDITY_DAYS = Number(
        tr("Validity (days either side)"),
        tr("An image's weight falls from 1 on the date to 0 this many days before or after it."),
        SoftSettings.validity_days,
        (1, 36500),
    )
    EXPONENT = Number(
        tr("Exponent"),
        tr("Weights are raised to this power. Above 1, the image nearest in time counts for more."),
        SoftSettings.exponent,
        (0, 20),
        advanced=True,
    )
    PREFERENCE = Number(
        tr("Preference for the fine series"),
        tr("For Preference: above 1 favours the fine series, below 1 the coarse one."),
        SoftSettings.preference,
        (0.05, 20),
        advanced=True,
    )
    SEASON = Choice(
        tr("Season"),
        tr(
            "For Preference: a senescent season avoids values that are too high, a growing one "
            "values that are too low. Automatic compares the two images' means."
        ),
        [tr("Automatic"), tr("Senescent"), tr("Growing")],
        advanced=True,
    )
    PERCENTILE = Number(
        tr("Percentile of full change"),
        tr("For Change: pixels whose difference reaches this percentile keep the fine value."),
        SoftSettings.percentile,
        (1, 100),
        advanced=True,
    )
    IMAGES = Number(
        tr("Images per series"),
        tr("How many of the most valid clear images of each series are averaged at a pixel."),
        SoftSettings.images,
        (1, 1000),
        advanced=True,
    )
    VALID_FROM = Day(
        tr("Valid from"),
        tr("A fixed date, such as the season's start, at which an earlier image's weight is 0."),
        optional=True,
        advanced=True,
    )
    VALID_TO = Day(
        tr("Valid to"),
        tr("A fixed date, such as the season's end, at which a later image's weight is 0."),
        optional=True,
        advanced=True,
    )
    VALIDITY_CURVE = Text(
        tr("Own validity curve (days:weight)"),
        tr(
            "Weights from 0 to 1 at days from the date, as in -30:0, 0:1, 45:0, in place of the "
            "validity in days. A curve with no negative days applies to both sides."
        ),
        advanced=True,
    )
    RESAMPLING = Choice(
        tr("Coarse values between pixel centres"),
        tr("Bilinear is smooth. Nearest keeps each coarse pixel's value, and shows its outline."),
        [tr("Bilinear"), tr("Nearest")],
        advanced=True,
    )
    CORRECT_SHIFT = shift_parameter()

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        result = soft_fusion(
            values.fill(FusionInputs),
            values[self.OUTPUT],
            values[self.DATES],
            values.fill(SoftSettings),
            **self.options(values, progress),
        )
        return self.results(result)
