"""Season dates of many curves at once, by thresholds on each rise and fall, as in TIMESAT.

`observations` lays the clear values end to end, `outliers` drops missed clouds and snow, `curves`
smooths them, `turning_points` finds the seasons, and `seasons` measures them along their `flanks`.

A knot is an observation's index in those flat arrays, and a piece is the curve from one knot to the
next. A place on a curve is a piece and a part, from 0 to 1, of the way along it.
"""

# ruff: noqa: F401

from .doubt import DOUBTFUL_DAYS
from .measures import (
    AMPLITUDE,
    BASE_VALUE,
    END,
    END_DOUBT,
    INTEGRAL,
    LENGTH,
    MAIN_SEASONS,
    MEASURES,
    PEAK,
    PEAK_DOUBT,
    PEAK_VALUE,
    PROVISIONAL,
    START,
    START_DOUBT,
    Seasons,
)
from .rules import MIN_DATES, THRESHOLDS, SeasonRules
from .seasons import all_seasons, fitted_values, without_strays
