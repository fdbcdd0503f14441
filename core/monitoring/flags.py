"""How each field stands among those of its crop, and in words why it is flagged."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np

from ..dates import short_date
from ..methods import peers
from ..raster.columns import number_column
from ..report.fields_page import FALLING, LATE, PATCHY
from .readings import Readings

_COMPARED_DAYS = 365.25
# With no crop declared, a field that is further behind grows something else.
_OTHER_CROP_DAYS = 30


def crop_columns(
    days: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    fine: Readings,
    crops: Sequence[str],
    caveats: Sequence[str],
) -> dict[str, np.ndarray]:
    """The flag and its reason, and how each field stands in its crop.

    `values` and `errors` are (date, field). A field's caveat follows a reason that rests on them.
    """
    is_recent = days >= days[-1] - _COMPARED_DAYS
    days, values, errors = days[is_recent], values[is_recent], errors[is_recent]
    has_values = np.isfinite(values).any(axis=0)
    vs_crop, rank, days_behind = np.full((3, len(crops)), np.nan)
    reasons: list[dict[str, str]] = [{} for _ in crops]  # each field's, by flag
    for crop in dict.fromkeys(crops):
        fields = np.flatnonzero((np.array(crops) == crop) & has_values)
        if len(fields) < peers.LEAST_PEERS:
            continue
        latest = values[-1, fields]
        vs_crop[fields] = latest - peers.median_of(latest)
        rank[fields] = peers.percentile_of(latest)
        standing = peers.among_peers(days, values[:, fields], errors[:, fields])
        days_behind[fields] = standing.delay
        flagged = {
            FALLING: _falling(standing, crop),
            LATE: _late(standing, crop),
            PATCHY: _patchy(fine, fields, days[-1], crop),
        }
        for flag, sentences in flagged.items():
            for place, sentence in sentences.items():
                reasons[fields[place]][flag] = sentence
    return {
        "flag": np.array([", ".join(by_flag) for by_flag in reasons]),
        "reason": np.array([_joined(*own) for own in zip(reasons, caveats)]),
        "vs_crop": number_column(vs_crop),
        "rank_in_crop": number_column(rank, int),
        "days_behind": number_column(days_behind, int),
    }


def _falling(standing: peers.Standing, crop: str) -> dict[int, str]:
    """A sentence for each falling field, by its place among the crop's fields."""
    sentences = {}
    for place in np.flatnonzero(standing.is_falling):
        loss = standing.loss[place]
        since = day_in_words(standing.loss_since[place])
        sentences[place] = f"Has lost {loss:.2g} against {_others(crop)} since {since}."
    return sentences


def _late(standing: peers.Standing, crop: str) -> dict[int, str]:
    sentences = {}
    for place in np.flatnonzero(standing.is_late):
        delay = standing.delay[place]
        if crop or delay < _OTHER_CROP_DAYS:
            sentences[place] = f"Is {delay:.0f} days behind {_others(crop)}."
    return sentences


def _patchy(fine: Readings, fields: np.ndarray, today: float, crop: str) -> dict[int, str]:
    has_enough_pixels = fine.pixels[:, fields] >= peers.LEAST_PIXELS
    spreads = np.where(has_enough_pixels, fine.spreads[:, fields], np.nan)
    times, seen = peers.unevenness(fine.days, fine.means[:, fields], spreads, today)
    sentences = {}
    for place in np.flatnonzero(np.isfinite(times)):
        day = day_in_words(seen[place])
        sentences[place] = f"Was {times[place]:.0f} times as uneven as {_others(crop)} on {day}."
    return sentences


def _joined(reasons: dict[str, str], caveat: str) -> str:
    sentences = list(reasons.values())
    if caveat and (FALLING in reasons or LATE in reasons):
        sentences.append(caveat)
    return " ".join(sentences)


def _others(crop: str) -> str:
    return f"other {crop} fields" if crop else "other fields"


def day_in_words(ordinal: float) -> str:
    return short_date(date.fromordinal(int(ordinal)))
