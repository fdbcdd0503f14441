"""The report of Monitor fields: one page with a map, a table, and each field's curve on a click."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from html import escape
from pathlib import Path

import numpy as np

from ..dates import short_date
from ..lists import counted
from ..methods.peers import LEAST_PEERS, median_of
from .page import page

FALLING = "falling"
LATE = "late"
PATCHY = "patchy"
#: The most urgent first. A field with several flags has the colour of its first.
FLAG_COLOURS = {FALLING: "#d7301f", LATE: "#1f78d1", PATCHY: "#8e5bb5"}
#: Beyond this, a phone would struggle with the page. Flagged fields come first.
MAX_FIELDS = 10_000
_MAP_SIZE, _DAYS_PLOTTED = 4000, 400
_HEADINGS = (
    "Field", "Crop", "Flag", "{}", "In 2 weeks", "Against crop", "Stage", "Days unseen", "Reason"
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class FieldCurves:
    """(date, field) values and standard errors on ordinal days, and those of the real images."""

    days: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    fine_days: np.ndarray
    fine_values: np.ndarray


def flags_in_words(flags: Sequence[str]) -> str:
    """
    >>> flags_in_words(["", "falling, late", "late"])
    '2 of 3 fields may need a visit: 1 falling, 2 late.'
    """
    counts = Counter(flag for own in flags for flag in own.split(", "))
    kinds = ", ".join(f"{counts[flag]:,} {flag}" for flag in FLAG_COLOURS if counts[flag])
    if not kinds:
        return f"No field of {len(flags):,} is flagged."
    return f"{sum(map(bool, flags)):,} of {counted(len(flags), 'field')} may need a visit: {kinds}."


def fields_page(
    index: str,
    names: Sequence[str],
    crops: Sequence[str],
    rings: Sequence[Sequence[np.ndarray]],
    columns: Mapping[str, np.ndarray],
    curves: FieldCurves,
) -> str:
    """`rings` are each field's (point, 2) longitudes and latitudes."""
    rows = [dict(zip(columns, own)) for own in zip(*(one.tolist() for one in columns.values()))]
    order = sorted(range(len(rows)), key=lambda field: _urgency(rows[field]))[:MAX_FIELDS]
    today = date.fromordinal(int(curves.days[-1]))
    summary = flags_in_words([row["flag"] for row in rows])
    if len(order) < len(rows):
        summary += f" This page shows {len(order):,} fields; fields.gpkg has all."
    decimals = max(3 - math.floor(math.log10(max(np.nanmax(np.abs(curves.values)), 1))), 0)
    data = _data(index, order, crops, rows, curves, decimals)
    parts = [
        f"<p class=verdict>{escape(summary)}</p>",
        f"<main><section id=overview>{_map(order, names, rings, rows)}</section>",
        "<section id=detail aria-live=polite><p>Click a field on the map or in the table.</p>",
        f"</section></main>{_filters(crops)}{_table(index, order, names, crops, rows)}",
        "<div id=sheets></div>",
        # Escaped so, no name can close the element.
        "<script type=application/json id=data>"
        + json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        + "</script>",
        f"<script>{_asset('js')}</script>",
    ]
    colours = "".join(f".{flag}{{--flag:{colour}}}" for flag, colour in FLAG_COLOURS.items())
    return page(f"Fields on {short_date(today)} {today.year}", parts, _asset("css") + colours)


def _asset(kind: str) -> str:
    return Path(__file__).with_suffix(f".{kind}").read_text(encoding="utf-8")


def _urgency(row: Mapping) -> tuple[int, float]:
    kinds = [*FLAG_COLOURS, ""]
    return kinds.index(_first_flag(row)), math.inf if row["vs_crop"] is None else row["vs_crop"]


def _first_flag(row: Mapping) -> str:
    return row["flag"].partition(",")[0]


def _map(
    order: Sequence[int],
    names: Sequence[str],
    rings: Sequence[Sequence[np.ndarray]],
    rows: Sequence[Mapping],
) -> str:
    points = np.vstack([ring for field in order for ring in rings[field]])
    squeeze = np.array([math.cos(math.radians(points[:, 1].mean())), -1])
    corner = (points * squeeze).min(axis=0)
    spans = (points * squeeze).max(axis=0) - corner
    scale = _MAP_SIZE / max(spans.max(), 1e-4)
    shapes = []
    for place, field in reversed(list(enumerate(order))):  # the flagged ones lie on top
        outline = "".join(_path((ring * squeeze - corner) * scale) for ring in rings[field])
        shapes.append(
            f'<path data-field={place} class="{_first_flag(rows[field])}" d="{outline}">'
            f"<title>{escape(names[field])}</title></path>"
        )
    width, height = spans * scale + 160
    keys = "".join(f'<span class="key {flag}">{flag}</span>' for flag in FLAG_COLOURS)
    return (
        f'<svg id=map viewBox="-80 -80 {width:.0f} {height:.0f}" role=img '
        f'aria-label="Map of the fields">{"".join(shapes)}</svg>'
        f"<p>{keys}<span class=key>not flagged</span></p>"
    )


def _path(points: np.ndarray) -> str:
    """In whole steps, without those of no length. A point is a small square."""
    whole = points.round().astype(int)
    steps = np.diff(whole, axis=0)
    steps = steps[steps.any(axis=1)]
    x, y = whole[0]
    if len(steps) < 3:
        return f"M{x - 25} {y - 25}h50v50h-50z"
    return f"M{x} {y}l{' '.join(map(str, steps.ravel().tolist()))}z"


def _filters(crops: Sequence[str]) -> str:
    options = "".join(f"<option>{escape(crop)}</option>" for crop in sorted({*crops} - {""}))
    return (
        '<form id=filters><input id=search type=search placeholder="Find a field" '
        'aria-label="Find a field"><select id=crop aria-label=Crop><option value="">All crops'
        f"</option>{options}</select><label><input id=flagged type=checkbox> Flagged only</label>"
        "<button id=print type=button>Print</button></form>"
    )


def _table(
    index: str,
    order: Sequence[int],
    names: Sequence[str],
    crops: Sequence[str],
    rows: Sequence[Mapping],
) -> str:
    headings = (escape(one.format(index)) for one in _HEADINGS)
    lines = ["<tr>" + "".join(f"<th><button>{one}</button></th>" for one in headings) + "</tr>"]
    for place, field in enumerate(order):
        row = rows[field]
        cells = (
            f"<td>{escape(names[field])}<td>{escape(crops[field])}",
            f'<td><span class="key {_first_flag(row)}">{row["flag"]}</span>'
            if row["flag"]
            else "<td>",
            _number(row["index_value"], ".2f"),
            _number(row["index_change"], "+.2f"),
            _number(row["vs_crop"], "+.2f"),
            f"<td>{row['stage']}",
            _number(row["days_unseen"], "d"),
            f"<td>{escape(row['reason'])}",
        )
        lines.append(f"<tr data-field={place} tabindex=0>{''.join(cells)}")
    body = "\n".join(lines[1:])
    return f"<div id=list><table><thead>{lines[0]}</thead><tbody>{body}</tbody></table></div>"


def _number(value: float | None, form: str) -> str:
    return "<td class=number>" + ("" if value is None else format(round(value, 2) + 0, form))


def _data(
    index: str,
    order: Sequence[int],
    crops: Sequence[str],
    rows: Sequence[Mapping],
    curves: FieldCurves,
    decimals: int,
) -> dict[str, object]:
    """For the script. Days count from 1970, and values are whole multiples of `step`."""

    def whole(values: np.ndarray) -> list[int | None]:
        scaled = np.round(values.astype(float) * 10**decimals).tolist()
        return [int(one) if math.isfinite(one) else None for one in scaled]

    first, epoch = curves.days[-1] - _DAYS_PLOTTED, date(1970, 1, 1).toordinal()
    shown, seen = curves.days >= first, curves.fine_days >= first
    values, errors, fine = curves.values[shown], curves.errors[shown], curves.fine_values[seen]
    typical = {}
    for crop in dict.fromkeys(crops):
        own = values[:, np.array(crops) == crop]
        if own.shape[1] >= LEAST_PEERS:
            middle = median_of(own, 1)
            filled = np.where(np.isnan(own), middle[:, None], own)
            low, high = np.percentile(filled, [10, 90], axis=1)
            typical[crop] = [whole(low), whole(middle), whole(high)]
    crop_numbers = {crop: number for number, crop in enumerate(typical)}
    return {
        "index": index,
        "step": 10.0**-decimals,
        "days": (curves.days[shown] - epoch).tolist(),
        "fineDays": (curves.fine_days[seen] - epoch).tolist(),
        "crops": list(typical.values()),
        "fields": [
            {
                "crop": crop_numbers.get(crops[field]),
                "values": whole(values[:, field]),
                "errors": whole(errors[:, field]),
                "fine": whole(fine[:, field]),
                "facts": _facts(index, rows[field]),
            }
            for field in order
        ],
    }


def _facts(index: str, row: Mapping) -> list[str]:
    """Sentences about one field."""
    if row["index_value"] is None:
        return ["The images do not show this field on the latest date."]
    facts = [f"{index} {row['index_value']:.2f} ± {row['index_error']:.2f}."]
    if row["rank_in_crop"] is not None:
        facts[0] += f" That is above {row['rank_in_crop']}% of its crop's fields."
    season = f"Stage: {row['stage']}."
    if row["start_date"]:
        season += f" Green-up {short_date(row['start_date'])} ± {row['start_doubt']} days."
    for word, key in (("Peak", "peak_date"), ("End", "end_date")):
        season += f" {word} {short_date(row[key])}." if row[key] else ""
    facts.append(season)
    if row["vs_earlier_years"] is not None:
        facts.append(f"Against this day in its earlier years: {row['vs_earlier_years']:+.2f}.")
    if (later := row["days_later_than_usual"]) is not None:
        facts.append(f"Green-up against its earlier years: {later:+d} days.")
    seen = (
        f"Last seen sharply on {short_date(row['last_seen'])}"
        if row["last_seen"]
        else "Never seen sharply"
    )
    facts.append(
        f"{seen}; only the coarse sensor has seen it since."
        if "coarse" in row["seen_by"]
        else f"{seen}."
    )
    return facts
