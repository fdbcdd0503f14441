"""Dates and composite periods: as users type them, and as file names hold them."""

from __future__ import annotations

import calendar
import re
from dataclasses import dataclass
from datetime import date, timedelta

from .errors import InputError

MAX_DATES = 5000
_YEAR = r"(19[7-9]\d|20\d\d)"
_CALENDAR = re.compile(rf"(?<!\d){_YEAR}([-_./]?)(\d\d)\2(\d\d)(?:\d{{6}}|\d{{4}})?(?!\d)")
_DAY_OF_YEAR = re.compile(rf"(?<!\d){_YEAR}(\d{{3}})(?!\d)")
_TYPED = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)|(\d{4})(\d\d)(\d\d)")

# These names also hold a processing date; each pattern captures the acquisition.
_ACQUISITIONS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"L[COTEM]0\d_L[12]\w\w_\d{6}_(\d{8})_\d{8}",  # Landsat collections
        r"L[COTEM]0\d_[A-Z]{2}_\d{6}_(\d{8})_\d{8}",  # Landsat analysis-ready tiles
        r"L[COTEM]\d\d{6}(\d{7})[A-Z]{3}\d\d",  # Landsat scene identifiers
        r"S2[A-D]_MSIL\w\w_(\d{8})T",
        r"S3[A-D]_[A-Z]{2}_\d_\w{6}_(\d{8})T",
        r"MER_\w{3}_\w{5}(\d{8})",
        r"HLS[._][LS]30[._]T\w{5}[._](\d{7})",
        r"(?:M[OYC]D|VNP|VJ1)\d\d[A-Z]\w{1,3}[._]A(\d{7})",
    )
]
_MODIS_PRODUCT = re.compile(r"(?<![A-Z])(?:M[OYC]D|VNP|VJ1)(\d\d[A-Z][A-Z\d])", re.IGNORECASE)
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

    def __str__(self) -> str:
        return f"{self.first}" if self.days == 1 else f"{self.first}/{self.last}"


def parse_date(text: str, parameter: str) -> date:
    """A typed date. Day-first and month-first forms are ambiguous, so they are refused."""
    match = _TYPED.fullmatch(text.strip())
    day = _calendar_date(*(part for part in match.groups() if part)) if match else None
    if day is None:
        raise InputError(f"{parameter}: '{text.strip()}' is not a date. Write it as 2001-07-11.")
    return day


def parse_periods(text: str, parameter: str) -> list[Period]:
    """A comma-separated list of dates and `first/last` composites, in the order given."""
    periods = []
    for parts in _items(text, parameter, "2004-08-28 or 2004-08-28/2004-09-12", (1, 2)):
        periods.append(_span(parts[0], parts[-1], parameter))
    return periods


def parse_target_dates(text: str, parameter: str = "DATES") -> list[date]:
    """Dates and `first/last/step` ranges, sorted and without repeats.

    >>> [str(day) for day in parse_target_dates("2001-05-01/2001-05-20/8")]
    ['2001-05-01', '2001-05-09', '2001-05-17']
    """
    days: set[date] = set()
    for parts in _items(text, parameter, "2001-07-11 or 2001-05-01/2001-09-01/8", (1, 2, 3)):
        span = _span(parts[0], parts[:2][-1], parameter)
        step = parts[2].strip() if len(parts) == 3 else "1"
        if not step.isdecimal() or int(step) < 1:
            raise InputError(f"{parameter}: the step '{step}' must be a whole number of days.")
        offsets = range(0, span.days, int(step))[: MAX_DATES + 1]
        days.update(span.first + timedelta(n) for n in offsets)
        if len(days) > MAX_DATES:
            raise InputError(
                f"{parameter} asks for more than {MAX_DATES} dates, the limit of one run. "
                "Shorten the range or lengthen the step."
            )
    return sorted(days)


def dates_in_text(text: str) -> list[date]:
    """Every distinct date written year first: ISO, YYYYMMDD, YYYY_MM_DD or YYYYDDD."""
    found = [_calendar_date(m[1], m[3], m[4]) for m in _CALENDAR.finditer(text)]
    if not any(found):
        found = [_ordinal_date(int(m[1]), int(m[2])) for m in _DAY_OF_YEAR.finditer(text)]
    return list(dict.fromkeys(day for day in found if day))


def without_dates(text: str) -> str:
    """What is left of a band's name once its date is taken out."""
    return _DAY_OF_YEAR.sub("", _CALENDAR.sub("", text)).strip(" _-.:/")


def periods_in_name(name: str) -> list[Period]:
    """The acquisition in a file or band name. Several results mean that it is ambiguous.

    >>> [str(period) for period in periods_in_name("MOD13Q1.A2015241.h27v05.061.2021330.hdf")]
    ['2015-08-29/2015-09-13']
    """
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


def _items(text: str, parameter: str, example: str, sizes: tuple[int, ...]) -> list[list[str]]:
    items = [item.strip().split("/") for item in re.split(r"[,;\n]", text) if item.strip()]
    for parts in items:
        if len(parts) not in sizes or len(parts[0]) < 8:
            raise InputError(f"{parameter}: '{'/'.join(parts)}' is not a date. Write {example}.")
    return items


def _span(first: str, last: str, parameter: str) -> Period:
    period = Period(parse_date(first, parameter), parse_date(last, parameter))
    if period.days < 1:
        raise InputError(f"{parameter}: {first}/{last} ends before it starts. Swap the two dates.")
    return period


def _calendar_date(*year_month_day: str) -> date | None:
    try:
        return date(*map(int, year_month_day))
    except ValueError:
        return None


def _ordinal_date(year: int, day: int) -> date | None:
    if not 1 <= day <= 365 + calendar.isleap(year):
        return None
    return date(year, 1, 1) + timedelta(day - 1)
