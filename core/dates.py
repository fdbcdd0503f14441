"""Dates and composite periods, and how the names of files and bands hold them."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
MONTH_NAME = "|".join((*MONTHS, "sept", *(month[:3] for month in MONTHS)))
_YEAR = r"(19[7-9]\d|20\d\d)"
_CALENDAR = re.compile(rf"(?<!\d){_YEAR}([-_./]?)(\d\d)\2(\d\d)(?:\d{{6}}|\d{{4}})?(?!\d)")
_NAMED_MONTH = re.compile(
    rf"(?<!\d)(\d\d?)[-_ .]?({MONTH_NAME})[-_ .]?{_YEAR}(?!\d)", re.IGNORECASE
)
# The surest first. AppEEARS puts a time after the day; 2020_250m is a year and a pixel size.
_DAYS_OF_YEAR = [
    re.compile(pattern.format(year=rf"(?P<year>{_YEAR})", day=r"(?P<day>\d{3})"), re.IGNORECASE)
    for pattern in (
        r"doy{year}{day}(?:\d\d\d\d\d\d)?(?!\d)",
        r"(?<!\d){year}{day}(?!\d)",
        r"(?<!\d){year}[-_.]?(?:doy|day|d)[-_]?{day}(?!\d)",
        r"doy[-_]?{day}[-_.]{year}(?!\d)",
        r"(?<!\d){year}[-_.]{day}(?![\da-z])",
    )
]
# A month alone. More digits after it, as in 2021_02_30, are a day that could not be read.
_MONTHS_ALONE = [
    re.compile(pattern.format(year=rf"(?P<year>{_YEAR})", name=MONTH_NAME), re.IGNORECASE)
    for pattern in (
        r"(?<!\d)(?<!\d\d[-.]){year}[-_.]?m?(?P<month>0[1-9]|1[0-2])"
        r"(?![\da-z]|[-_.]\d\d?(?![\da-z]))",
        r"(?<!\d){year}[-_. ]?(?P<month>{name})(?![a-z]|[-_. ]?\d\d?(?![\da-z]))",
        r"(?<![a-z])(?<!\d[-_. ])(?<!\d)(?P<month>{name})[-_. ]?{year}(?!\d)",
    )
]
# Copernicus Browser names the first and the last minute of the time asked for.
_BROWSER = re.compile(r"(\d{4}-\d\d-\d\d)-\d\d[-_:]\d\d_(\d{4}-\d\d-\d\d)-\d\d[-_:]\d\d")
# What Earth Engine puts before a band's name in a stack.
_IMAGE_ID = re.compile(
    r"(\d+_)*(\d{8}T\d{6}_\d{8}T\d{6}_T\w{5}|L[COTE]0\d_\d{6}_\d{8}|T\w{5}_\d{8}T\d{6})_"
)

# These names also hold a processing date; each pattern captures the acquisition.
_ACQUISITIONS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"L[COTEM]0\d_L[12]\w\w_\d{6}_(\d{8})_\d{8}",  # Landsat collections
        r"L[COTEM]0\d_[A-Z]{2}_\d{6}_(\d{8})_\d{8}",  # Landsat analysis-ready tiles
        r"L[COTEM]\d\d{6}(\d{7})[A-Z]{3}\d\d",  # Landsat scene identifiers
        r"(\d{8})T\d{6}_\d{8}T\d{6}_T\d\d[A-Z]{3}",  # Sentinel-2 in Earth Engine
        r"(\d{8})_\d{6}(?:_\d\d?)?_[\da-f]{4}_3B",  # PlanetScope
        r"S2[A-D]_MSIL\w\w_(\d{8})T",
        r"S3[A-D]_[A-Z]{2}_\d_\w{6}_(\d{8})T",
        r"ENV_ME_\d_\w{6}_(\d{8})T",
        r"MER_\w{3}_\w{5}(\d{8})",
        r"HLS[._][LS]30[._]T\w{5}[._](\d{7})",
        r"(?:M[OYC]D|VNP|VJ[12])\d\d[A-Z]\w{1,3}[._]A(\d{7})",
    )
]
_MODIS_PRODUCT = re.compile(r"(?<![A-Z])(?:M[OYC]D|VNP|VJ[12])(\d\d[A-Z][A-Z\d])", re.IGNORECASE)
# MCD43 is left out: it draws on 16 days, but is dated and weighted to one of them.
_COMPOSITE_DAYS = {
    **dict.fromkeys(("09A1", "09Q1", "09H1", "11A2", "15A2", "16A2", "17A2"), 8),
    **dict.fromkeys(("13Q1", "13A1", "13A2", "13C1"), 16),
    "15A3": 4,
}
_MONTHLY = ("13A3", "13C2")


@dataclass(frozen=True, order=True)
class Period:
    """The days that an image shows, both ends included.

    >>> str(Period.starting(date(2004, 8, 28), 16))
    '2004-08-28/2004-09-12'
    """

    first: date
    last: date

    @classmethod
    def starting(cls, first: date, days: int = 1) -> Period:
        return cls(first, first + timedelta(days - 1))

    @classmethod
    def parse(cls, text: str) -> Period:
        """The reverse of `str`. Any other text raises ValueError.

        >>> Period.parse("2004-08-28/2004-09-12").days, Period.parse("2004-08-28").days
        (16, 1)
        """
        first, _, last = text.partition("/")
        return cls(date.fromisoformat(first), date.fromisoformat(last or first))

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def middle(self) -> date:
        """The midpoint, rounded down."""
        return self.first + timedelta((self.days - 1) // 2)

    @property
    def time(self) -> float:
        """The exact midpoint, as a day number."""
        return (self.first.toordinal() + self.last.toordinal()) / 2

    def distance(self, day: date) -> int:
        """Days from `day` to the nearest day of the period."""
        return max((self.first - day).days, (day - self.last).days, 0)

    def __contains__(self, day: date) -> bool:
        return self.first <= day <= self.last

    def __str__(self) -> str:
        return f"{self.first}" if self.days == 1 else f"{self.first}/{self.last}"


def dates_in_text(text: str) -> list[date]:
    """Every distinct date that can be read in only one way, such as 20010711 or 2001_192."""
    found = [calendar_date(m[1], m[3], m[4]) for m in _CALENDAR.finditer(text)]
    if not any(found):
        found = [calendar_date(m[3], month_number(m[2]), m[1]) for m in _NAMED_MONTH.finditer(text)]
    for pattern in _DAYS_OF_YEAR:
        if not any(found):
            found = [_ordinal_date(int(m["year"]), int(m["day"])) for m in pattern.finditer(text)]
    return list(dict.fromkeys(day for day in found if day))


def months_in_name(name: str) -> list[Period]:
    """The whole months in a name that holds no day, such as 2020_06, 202006 or June_2020.

    >>> [str(month) for month in months_in_name("NDVI_2020_06.tif")]
    ['2020-06-01/2020-06-30']
    """
    if dates_in_text(name):
        return []
    months = []
    for match in (match for pattern in _MONTHS_ALONE for match in pattern.finditer(name)):
        year, month = int(match["year"]), match["month"]
        first = date(year, int(month) if month.isdecimal() else month_number(month), 1)
        months.append(Period.starting(first, calendar.monthrange(year, first.month)[1]))
    return list(dict.fromkeys(months))


def short_date(day: date) -> str:
    """In English whatever the locale.

    >>> short_date(date(2024, 7, 8))
    '8 Jul'
    """
    return f"{day.day} {MONTHS[day.month - 1][:3].title()}"


def without_dates(text: str) -> str:
    """What is left of a band's name once its date or its image's identifier is taken out.

    >>> [without_dates(name) for name in ("1_LC08_199024_20200601_NDVI", "X2020.06.01")]
    ['NDVI', '']
    """
    days = [_IMAGE_ID, _CALENDAR, _NAMED_MONTH, *_DAYS_OF_YEAR]
    patterns = _MONTHS_ALONE if months_in_name(text) else days
    for pattern in patterns:
        text = pattern.sub("", text)
    # R puts an X before a name that starts with a digit, and Earth Engine numbers what it merges.
    return re.sub(r"^(X$|X(?=[_.])|(\d+_)+)|[T ]\d\d:\d\d\S*", "", text).strip(" _-.:/")


def periods_in_name(name: str) -> list[Period]:
    """The acquisition in a file or band name. Several results mean that it is ambiguous.

    >>> [str(period) for period in periods_in_name("MOD13Q1.A2015241.h27v05.061.2021330.hdf")]
    ['2015-08-29/2015-09-13']
    """
    if (span := _BROWSER.search(name)) and (ends := sorted(dates_in_text(" ".join(span.groups())))):
        return [Period(ends[0], ends[-1])]
    matches = (pattern.search(name) for pattern in _ACQUISITIONS)
    days = dates_in_text(next((match[1] for match in matches if match), name))
    return [Period.starting(day, composite_days(name, day)) for day in days]


def is_product_name(name: str) -> bool:
    """Whether the name follows a convention that marks the acquisition date."""
    return any(pattern.search(name) for pattern in _ACQUISITIONS)


def composite_days(name: str, first: date) -> int:
    """Days in the MODIS or VIIRS composite that `name` mentions; otherwise 1."""
    match = _MODIS_PRODUCT.search(name)
    product = match[1].upper() if match else ""
    if product in _MONTHLY:
        return calendar.monthrange(first.year, first.month)[1]
    return _COMPOSITE_DAYS.get(product, 1)


def month_number(name: str) -> int:
    return [month[:3] for month in MONTHS].index(name[:3].lower()) + 1


def calendar_date(*year_month_day: str | int) -> date | None:
    """None if there is no such day."""
    try:
        return date(*map(int, year_month_day))
    except ValueError:
        return None


def _ordinal_date(year: int, day: int) -> date | None:
    if not 1 <= day <= 365 + calendar.isleap(year):
        return None
    return date(year, 1, 1) + timedelta(day - 1)


def span(periods: Sequence[Period]) -> str:
    """From the first day of any to the last, for a message.

    >>> span([Period.starting(date(2020, 6, 9), 8), Period.starting(date(2020, 6, 1))])
    '2020-06-01 to 2020-06-16'
    """
    first = min(period.first for period in periods)
    last = max(period.last for period in periods)
    return str(first) if first == last else f"{first} to {last}"
