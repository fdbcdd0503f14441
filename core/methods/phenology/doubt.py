"""How many days a season's date may be off: 9 times in 10, the true one lies within so many.

    doubt² = open days² + (the days in which the curve moves by its error)²
    open days = (days to the farther end of the gap around the date) * gap / (gap + 30)
    error² = (0.008 * days between dates * amplitude)² + (1.5 * scatter)² + (1.645 * stated error)²

Each array has one value for each season.

The constants are set by withholding dates from real curves; see docs/vegetation-methods.md.
"""

from __future__ import annotations

import numpy as np

from .curves import Curves
from .flanks import Flanks
from .observations import own_days
from .turning_points import Peaks

#: Beyond this, a map marks a date as unsure.
DOUBTFUL_DAYS = 20
# Across a gap much shorter than this, the curve's own shape tells where it passes a level.
_SMOOTH_DAYS = 30
# Even clean dates miss some of the base and the top: this share of the amplitude for each day
# between them.
_MISSED_PER_DAY = 0.008
_NOISE_MULTIPLE, _ERROR_MULTIPLE = 1.5, 1.645
# A peak's doubt is this share of the days on which the curve is within its error of the top.
_TOP_SHARE = 0.35


class Doubt:
    """Gives the doubt, in days, of the seasons' starts, peaks and ends.

    Parameters
    ----------
    sightings
        In a fused series, the days since its first date on which a sensor really saw the ground.
    """

    def __init__(
        self, curves: Curves, peaks: Peaks, amplitude: np.ndarray, sightings: np.ndarray | None
    ) -> None:
        self._curves = curves
        self._peaks = peaks
        self._sightings = sightings
        times = curves.observed.times
        spacing = (times[peaks.after] - times[peaks.before]) / (peaks.after - peaks.before)
        missed = _MISSED_PER_DAY * spacing * amplitude
        self._variance = missed**2 + (_NOISE_MULTIPLE * peaks.noise) ** 2

    def of_crossing(
        self, flank: Flanks, level: np.ndarray, piece: np.ndarray, day: np.ndarray
    ) -> np.ndarray:
        """For a start or an end, on `day` within `piece`."""
        error = self._error(piece)
        # The slope is taken across the error, but at most halfway to the flank's foot and top.
        lower = np.maximum(level - error, (level + flank.lowest) / 2)
        upper = np.minimum(level + error, (level + flank.top) / 2)
        days_between = flank.days_to(lower) - flank.days_to(upper)
        days_per_unit = days_between / np.maximum(upper - lower, 1e-9)
        return np.hypot(error * days_per_unit, self._of_gap(piece, day))

    def of_peak(self, rise: Flanks, fall: Flanks, piece: np.ndarray, day: np.ndarray) -> np.ndarray:
        level = self._curves.values[self._peaks.knot] - self._error(piece)
        top_days = rise.days_to(level) + fall.days_to(level)
        return np.hypot(_TOP_SHARE * top_days, self._of_gap(piece, day))

    def _error(self, piece: np.ndarray) -> np.ndarray:
        """How far the curve's value may be off in these pieces."""
        errors = self._curves.observed.errors
        if errors is None:
            return np.sqrt(self._variance)
        stated = (errors[piece] + errors[piece + 1]) / 2
        return np.sqrt(self._variance + (_ERROR_MULTIPLE * stated) ** 2)

    def _of_gap(self, piece: np.ndarray, day: np.ndarray) -> np.ndarray:
        """The open days between the observations, or between the sightings if those are more."""
        observed = self._curves.observed
        since = day - own_days(observed.times[piece])
        doubt = _open_days(since, observed.widths[piece] - since)
        if self._sightings is None:
            return doubt
        # Beyond the first and last sighting, the gap is taken to be as long again.
        later = np.searchsorted(self._sightings, day)
        since = np.abs(day - self._sightings[np.maximum(later - 1, 0)])
        until = np.abs(self._sightings[np.minimum(later, len(self._sightings) - 1)] - day)
        return np.maximum(doubt, _open_days(since, until))


def _open_days(since: np.ndarray, until: np.ndarray) -> np.ndarray:
    """The doubt of a date that lies so many days after one observation and before the next."""
    gap = np.abs(since + until)
    return np.maximum(since, until) * gap / (gap + _SMOOTH_DAYS)
