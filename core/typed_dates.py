"""Dates, composites and ranges of dates, as users type them."""

from __future__ import annotations

import re
from datetime import date, timedelta

from .dates import MONTH_NAME, Period, calendar_date, month_number
from .errors import InputError
from .lists import items_in

MAX_DATES = 5000
_ORDINAL = r"(?:st|nd|rd|th)?"
_DATE = re.compile(
    r"(?<!\d)(?:(?P<iso>\d{4}([-/.])\d\d?\2\d\d?)|(?P<compact>\d{8})"
    r"|(?P<either>\d\d?([-/.])\d\d?\5\d{4})"
    rf"|\d\d?{_ORDINAL}[-/. ]*(?:of )?(?:{MONTH_NAME})[-/. ]*\d{{4}}"
    rf"|(?:{MONTH_NAME})\.? *\d\d?{_ORDINAL} +\d{{4}})(?!\d)",
    re.IGNORECASE,
)
_COMMA_BEFORE_YEAR = re.compile(
    rf"((?:{MONTH_NAME})\.? *(?:\d\d?{_ORDINAL})?), *(?=\d{{4}}(?![-/.]\d\d?[-/.]|\d))",
    re.IGNORECASE,
)
# An item with # in place of each date.
_RANGE = re.compile(
    r"(?:from *)?#(?: *(?:/|to|until|\.\.|-|\u2013) *#"
    r"(?: */(?P<step>.*)| *every *(?P<count>\S*?) *(?P<unit>day|week)s?)?)?",
    re.IGNORECASE,
)


def parse_date(text: str, parameter: str) -> date:
    """A typed date. One that could be day first or month first is refused.

    >>> {parse_date(text, "DATE") for text in ("2024/07/25", "25 July 2024", "25/07/2024")}
    {datetime.date(2024, 7, 25)}
    """
    match = _DATE.fullmatch(_COMMA_BEFORE_YEAR.sub(r"\1 ", text.strip()))
    days = _readings(match) if match else []
    if len(days) > 1:
        raise InputError(
            f"{parameter}: '{text.strip()}' is ambiguous: it may be {days[0]} or {days[1]}. "
            "Write the one that you mean in that form."
        )
    if not days:
        raise InputError(f"{parameter}: '{text.strip()}' is not a date. Write it as 2001-07-11.")
    return days[0]


def parse_periods(text: str, parameter: str) -> list[Period]:
    """A comma-separated list of dates and `first/last` composites, in the order given.

    A range with a step stands for each of its dates.
    """
    periods: list[Period] = []
    for span, step in _ranges(text, parameter, "2004-08-28 or 2004-08-28/2004-09-12"):
        if step:
            periods += map(Period.starting, _days(span, step, parameter))
        else:
            periods.append(span)
    return periods


def parse_target_dates(text: str, parameter: str = "DATES") -> list[date]:
    """Dates and ranges, sorted and without repeats.

    >>> [str(day) for day in parse_target_dates("2001-05-01 to 2001-05-20 every 8 days")]
    ['2001-05-01', '2001-05-09', '2001-05-17']
    """
    days: set[date] = set()
    example = "2001-07-11 or 2001-05-01 to 2001-09-01 every 8 days"
    for span, step in _ranges(text, parameter, example):
        days.update(_days(span, step or 1, parameter))
        _check_count(len(days), parameter)
    return sorted(days)


def _readings(match: re.Match[str]) -> list[date]:
    numbers = re.findall(r"\d+", match[0])
    if match["iso"]:
        found = [calendar_date(*numbers)]
    elif match["compact"]:
        found = [calendar_date(match[0][:4], match[0][4:6], match[0][6:])]
    elif match["either"]:
        first, second, year = numbers
        found = [calendar_date(year, second, first), calendar_date(year, first, second)]
    else:
        month = month_number(re.findall(MONTH_NAME, match[0], re.IGNORECASE)[0])
        found = [calendar_date(numbers[1], month, numbers[0])]
    return list(dict.fromkeys(day for day in found if day))


def _ranges(text: str, parameter: str, example: str) -> list[tuple[Period, int]]:
    """Each item's span, and its step in days or 0."""
    ranges = []
    for item in items_in(_COMMA_BEFORE_YEAR.sub(r"\1 ", text).replace("\n", ",")):
        item = " ".join(item.split())
        ends, form = [match[0] for match in _DATE.finditer(item)], _DATE.sub("#", item)
        match = _RANGE.fullmatch(form)
        if not match or "#" in item:
            raise InputError(f"{parameter}: '{item}' is not a date. Write {example}.")
        span = Period(parse_date(ends[0], parameter), parse_date(ends[-1], parameter))
        if span.days < 1:
            raise InputError(f"{parameter}: {item} ends before it starts. Swap the two dates.")
        step = (match["count"] or "1") if match["unit"] else match["step"]
        if step is not None and not (step.strip().isdecimal() and int(step)):
            raise InputError(f"{parameter}: the step '{step}' must be a whole number of days.")
        ranges.append(
            (span, int(step or 0) * (7 if (match["unit"] or "").lower() == "week" else 1))
        )
    return ranges


def _days(span: Period, step: int, parameter: str) -> list[date]:
    offsets = range(0, span.days, step)
    _check_count(len(offsets), parameter)
    return [span.first + timedelta(offset) for offset in offsets]


def _check_count(count: int, parameter: str) -> None:
    if count > MAX_DATES:
        raise InputError(
            f"{parameter} asks for more than {MAX_DATES} dates, the limit of one run. "
            "Shorten the range or lengthen the step."
        )
