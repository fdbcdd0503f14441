"""The Copernicus Land service's NDVI, made every ten days at 300 m or 1 km."""

from __future__ import annotations

import calendar

from .table import BandFacts, Coding, Evidence, Sensor, find

# The codes above 250 flag snow, water and gaps, so it needs no quality layer.
_NDVI = BandFacts("ndvi", ("NDVI",), "ndvi", None, Coding(0.004, -0.08, valid_range=(0, 250)), "")


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    if not find("c_gls_ndvi|ndvi300", clue):
        return None
    day, days = evidence.day, 0
    if day and day.day in (1, 11, 21):
        days = 10 if day.day < 21 else calendar.monthrange(day.year, day.month)[1] - 20
    return Sensor(
        "ndvi300" if evidence.find("ndvi300") else "cgls_ndvi",
        "ndvi300",
        [_NDVI],
        others="(ndvi_)?unc|nobs|qflag|time_?grid",
        days=days,
        order={1: ("NDVI",)},
    )
