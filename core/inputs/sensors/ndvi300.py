"""The Copernicus Land service's NDVI, made every ten days at 300 m or 1 km."""

from __future__ import annotations

import calendar
from datetime import date

from .table import BandFacts, Coding, Evidence, Sensor, find

# The codes above 250 flag snow, water and gaps, so it needs no quality layer.
_CODING = Coding(scale=0.004, offset=-0.08, valid_range=(0, 250))
_NDVI = BandFacts(pattern="ndvi", names=("NDVI",), common="ndvi", coding=_CODING, unit="")


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    if not find("c_gls_ndvi|ndvi300", clue):
        return None
    return Sensor(
        name="ndvi300" if evidence.find("ndvi300") else "cgls_ndvi",
        family="ndvi300",
        bands=[_NDVI],
        others="(ndvi_)?unc|nobs|qflag|time_?grid",
        days=_dekad_days(evidence.day),
        order={1: ("NDVI",)},
    )


def _dekad_days(first: date | None) -> int:
    """The length of the third of a month that starts on this day; 0 if none does."""
    if not first or first.day not in (1, 11, 21):
        return 0
    if first.day < 21:
        return 10
    _, days_in_month = calendar.monthrange(first.year, first.month)
    return days_in_month - 20
