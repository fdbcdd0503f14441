"""How much an image says about another date (Bisquert et al. 2014, equations 1 and 2)."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np

from ...dates import Period
from ...errors import InputError
from ...lists import items_in


@dataclass(frozen=True)
class ValidityCurve:
    """Weights at days from the date to make, joined by straight lines, and zero outside.

    >>> ValidityCurve.triangle(20, 40).of(Period.starting(date(2001, 7, 21)), date(2001, 7, 11))
    0.75
    """

    days: tuple[float, ...]
    weights: tuple[float, ...]

    @classmethod
    def triangle(cls, before: float, after: float) -> ValidityCurve:
        """Equation 1: 1 on the date, falling to 0 this many days before and after it."""
        points = {-before: 0.0, after: 0.0, 0: 1.0}
        return cls._through(points)

    @classmethod
    def parse(cls, text: str) -> ValidityCurve:
        """From `-30:0, 0:1, 45:0`. A curve with no negative days is mirrored."""
        try:
            pairs = [item.split(":") for item in items_in(text)]
            points = {float(day): float(weight) for day, weight in pairs}
        except ValueError:
            points = {}
        is_sound = all(np.isfinite(day) and 0 <= weight <= 1 for day, weight in points.items())
        if len(points) < 2 or len(points) != len(pairs) or not is_sound:
            raise InputError(
                f"VALIDITY_CURVE: '{text}' is not a curve. List two or more days:weight pairs "
                "with different days and weights from 0 to 1, as in -30:0, 0:1, 45:0."
            )
        if min(points) >= 0:
            points.update({-day: weight for day, weight in points.items()})
        return cls._through(points)

    @classmethod
    def _through(cls, weight_by_day: dict[float, float]) -> ValidityCurve:
        days = tuple(sorted(weight_by_day))
        return cls(days, tuple(weight_by_day[day] for day in days))

    def of(self, period: Period, day: date) -> float:
        """Equation 2: the larger of the first and the last day's validity."""
        ends = [(end - day).days for end in (period.first, period.last)]
        return float(np.interp(ends, self.days, self.weights, left=0, right=0).max())
