"""Finds when a raster was acquired, from its metadata, its name or its bands."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

from ...dates import (
    Period,
    calendar_date,
    composite_days,
    dates_in_text,
    is_product_name,
    months_in_name,
    periods_in_name,
)
from ...errors import InputError
from ...raster.bands import Band
from ...raster.writing.raster_file import FIRST_DAY_KEY, FORMAT_KEY, LAST_DAY_KEY
from ..expanding import files
from ..expanding.cubes import BOUNDS_KEY
from ..expanding.files import file_name

# (first day, last day), compared without case or punctuation, the most trusted first.
# TIFFTAG_DATETIME is not among them: it says when the file was written.
_DATE_KEYS = (
    ("RANGEBEGINNINGDATE", "RANGEENDINGDATE"),
    ("TIMECOVERAGESTART", "TIMECOVERAGEEND"),
    ("STARTDATETIME", "ENDDATETIME"),
    ("STARTDATE", "ENDDATE"),
    ("ACQUISITIONDATETIME", ""),
    ("ACQUISITIONDATE", ""),
    ("ACQUISITIONTIME", ""),
    ("DATEACQUIRED", ""),
    ("SENSINGTIME", ""),
    ("PRODUCTSTARTTIME", ""),
    ("DATETIME", ""),
    ("DATE", ""),
)
# Earth Engine's, in milliseconds since 1970. The end is the first moment after a composite.
_EPOCH_KEYS = "system-time_start", "system-time_end"
_SECONDS = {
    **dict.fromkeys(("day", "d"), 86400.0),
    **dict.fromkeys(("hour", "hr", "h"), 3600.0),
    **dict.fromkeys(("minute", "min"), 60.0),
    **dict.fromkeys(("second", "sec", ""), 1.0),
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}
_TIME_UNITS = re.compile(r"(\w+) since (\d+)-(\d+)-(\d+)(?:[ T](\d+):(\d+))?")
_DIMENSION = "NETCDF_DIM_"
_FIRST_GREGORIAN_DAY = datetime(1582, 10, 15)
# AppEEARS calls its calendar Julian. From 1901 to 2099 the two count the same days.
_COUNTED_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


def named_period(location: str) -> Period:
    periods = periods_in_name(os.path.basename(location))
    if len(periods) != 1:
        raise InputError(f"The name of {location} holds no valid date. Restore its original name.")
    return periods[0]


def file_period(dataset: Any, path: str) -> tuple[Period | None, str]:
    """The period and where it was found, or None and why."""
    name = file_name(path)
    named = periods_in_name(name)
    stated, key = _stated_period(dataset, name)
    if stated and (key == FIRST_DAY_KEY or not (named and is_product_name(name))):
        return stated, f"metadata ({key})"
    if len(named) > 1:
        return None, f"its name holds several dates ({', '.join(map(str, named))})"
    if named:
        return named[0], "file name"
    return None, "there is none in its metadata, its name or its band names"


def band_periods(
    bands: Mapping[int, tuple[str, Mapping[str, str]]],
    count: int,
    metadata: Mapping[str, str],
    path: str,
) -> list[Period | None]:
    """Each band's period, or None for a few constant ones such as a height; else an empty list.

    `bands` has the name and metadata, by number, of some of a file's `count` bands.
    """
    periods: list[Period | None] = []
    sidecar_days = _terra_dates(path, count)
    # Our own cubes give a composite's middle day, whatever product their name recalls.
    file = "" if FORMAT_KEY in metadata else file_name(path)
    for number, (name, attributes) in bands.items():
        period = _band_period(name, attributes, sidecar_days[number - 1], metadata, path)
        is_constant = Band(name).may_be_extra and not re.search(r"\d{4}", name)
        if not (period or is_constant):
            return []
        periods.append(_as_composite(period, file) if period else None)
    are_most_undated = periods.count(None) > len(periods) / 2
    return [] if are_most_undated else periods


def _band_period(
    name: str,
    attributes: Mapping[str, str],
    sidecar_day: date | None,
    metadata: Mapping[str, str],
    path: str,
) -> Period | None:
    found = periods_in_name(name)
    if len(found) == 2 and f"{found[0].first}/{found[1].first}" in name:
        return Period(*sorted(period.first for period in found))
    if len(found) == 1:
        return found[0]
    day = _time_coordinate(metadata, attributes, path) or _stated_day(attributes) or sidecar_day
    if day:
        return _bounded(day, metadata, attributes, path)
    months = months_in_name(name)
    return months[0] if len(months) == 1 else _epoch_period(attributes)


def _stated_day(attributes: Mapping[str, str]) -> date | None:
    for key, _ in _DATE_KEYS:
        if day := _date_under(attributes, key):
            return day
    return None


def _bounded(day: date, metadata: Mapping[str, str], band: Mapping[str, str], path: str) -> Period:
    """The period that a cube's time bounds give, or else the day."""
    for key in (key for key in band if key.startswith(BOUNDS_KEY)):
        axis = key.removeprefix(BOUNDS_KEY)
        *values, units = band[key].split(" ", 2)
        facts = {**metadata, f"{axis}#units": units} if units else metadata
        with suppress(InputError):
            ends = [_time_coordinate(facts, {_DIMENSION + axis: end}, path) for end in values]
            return within_bounds(day, ends)
    return Period.starting(day)


def within_bounds(day: date, ends: Sequence[date | None]) -> Period:
    """The period between CF's time bounds. If they do not hold the day, they are outdated."""
    if len(ends) == 2:
        start, end = ends
        if start and end and start <= day < end:
            return Period(start, end - timedelta(1))  # they end where the next day starts
    return Period.starting(day)


def _terra_dates(path: str, count: int) -> list[date | None]:
    """R's terra package keeps the bands' dates in a file beside the raster."""
    sidecar = f"{path}.aux.json"
    if not files.exists(sidecar):
        return [None] * count
    try:
        times = json.loads(files.read_text(sidecar)).get("time") or [""] * count
    except (ValueError, AttributeError) as error:
        raise InputError(
            f"{sidecar} is damaged ({error}). Write it again, or delete it."
        ) from error
    times = times if isinstance(times, list) else [times]
    if len(times) != count:
        raise InputError(
            f"{sidecar} has {len(times)} dates, but its raster has {count} bands. Write the raster "
            "again, or delete that file."
        )
    found = (re.match(r"(\d{4})-(\d\d?)-(\d\d?)", str(time)) for time in times)  # unpadded
    return [calendar_date(*match.groups()) if match else None for match in found]


def _stated_period(dataset: Any, name: str) -> tuple[Period | None, str]:
    items = {**dataset.GetMetadata("ENVI"), **dataset.GetMetadata("IMAGERY")}
    items.update(dataset.GetMetadata())
    for first_key, last_key in ((FIRST_DAY_KEY, LAST_DAY_KEY), *_DATE_KEYS):
        if first := _date_under(items, first_key):
            last = _date_under(items, last_key) or first
            period = Period(first, max(first, last))
            if first_key != FIRST_DAY_KEY:
                period = _as_composite(period, name)
            return period, first_key
    if counted := _epoch_period(items):
        return _as_composite(counted, name), _EPOCH_KEYS[0]
    return None, ""


def _epoch_period(items: Mapping[str, str]) -> Period | None:
    start, end = (_moment(_value(items, key)) for key in _EPOCH_KEYS)
    if start is None:
        return None
    days = round((end - start) / timedelta(1)) if end else 1
    return Period.starting(start.date(), max(days, 1))


def _moment(milliseconds: str) -> datetime | None:
    """The time in milliseconds since 1970, or written out as a date. 0 stands for a lost one."""
    with suppress(ValueError, OverflowError):
        moment = datetime(1970, 1, 1) + timedelta(milliseconds=float(milliseconds))
        return moment if 1971 < moment.year < 2100 else None
    days = dates_in_text(milliseconds)
    return datetime.combine(days[0], datetime.min.time()) if days else None


def _as_composite(period: Period, name: str) -> Period:
    if period.days > 1:
        return period
    return Period.starting(period.first, composite_days(name, period.first))


def _date_under(items: Mapping[str, str], wanted: str) -> date | None:
    days = dates_in_text(_value(items, wanted))
    return days[0] if days else None


def _value(items: Mapping[str, str], wanted: str) -> str:
    for key, value in items.items():
        if wanted and _plain(key.removeprefix("NC_GLOBAL#")) == _plain(wanted):
            return value
    return ""


@lru_cache(maxsize=4096)
def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key).upper()


def _time_coordinate(
    metadata: Mapping[str, str], band: Mapping[str, str], path: str
) -> date | None:
    """The date of a netCDF band, from an axis with units such as 'days since 1970-01-01'."""
    axes = [key[len(_DIMENSION) :] for key in band if key.startswith(_DIMENSION)]
    for axis in sorted(axes, key=lambda name: name.lower() != "time"):
        match = _TIME_UNITS.match(metadata.get(f"{axis}#units") or "")
        if not match:
            continue
        seconds = _SECONDS.get(match[1].lower().removesuffix("s"))
        if not seconds:
            continue
        calendar = (metadata.get(f"{axis}#calendar") or "standard").lower()
        if calendar not in _COUNTED_CALENDARS:
            raise InputError(
                f"{path} uses the '{calendar}' calendar. Convert it to the standard one."
            )
        value = band[_DIMENSION + axis]
        try:
            return _counted_from(match, calendar, timedelta(seconds=float(value) * seconds))
        except (OverflowError, ValueError) as error:
            raise InputError(
                f"{path} has the time {value} {match[0]}, which is no date. Repair its time axis."
            ) from error
    return None


def _counted_from(units: re.Match[str], calendar: str, elapsed: timedelta) -> date:
    year, month, day, hour, minute = (int(part or 0) for part in units.groups()[1:])
    start = datetime(year, month, day, hour, minute)
    if start < _FIRST_GREGORIAN_DAY and calendar != "proleptic_gregorian":
        # The standard calendar is Julian before the reform, with a leap day in every century year.
        year_from_march = year - 1 if month < 3 else year
        centuries = year_from_march // 100
        elapsed += timedelta(days=centuries - centuries // 4 - 2)
    return (start + elapsed).date()
