"""Groups a search's items into the rasters that they make: one for each sensor and date."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from ...dates import Period
from ...errors import InputError
from .items import Item
from .offers import Offer, offer_of
from .search import Area

# An MGRS tile, a sinusoidal one, or Landsat's path and row.
_TILE = re.compile(r"T?(?P<mgrs>\d\d[A-Z]{3})(?![A-Z])|h\d\dv\d\d|(?<=_)\d{6}(?=_)")
_PROCESSING_TIMES = ("s2:generation_time", "processing:datetime", "created", "updated")
# A piece of a tile that adds less than this share of itself is another version of the same.
_NEW_SHARE = 0.02
# NOAA-20 first. Suomi NPP is the oldest, and has had gaps.
_VIIRS_SATELLITES = "VJ1", "VJ2", "VNP"


@dataclass(frozen=True, eq=False)
class Pass:
    """One sensor's tiles of one date, those that show most of the area first.

    `older` gives a tile's earlier version, if it has one.
    """

    offers: Sequence[Offer]
    older: Mapping[Offer, Offer]

    @property
    def period(self) -> Period:
        return self.offers[0].period

    @property
    def name(self) -> str:
        return self.offers[0].name

    @property
    def file_name(self) -> str:
        return f"{self.name}_{self.period.first}.tif"

    @property
    def ids(self) -> str:
        return ", ".join(offer.item.id for offer in self.offers)

    def fingerprint(self, *settings: object) -> str:
        return hashlib.sha256(ascii((self.ids, settings)).encode()).hexdigest()

    def addresses(self, bands: Sequence[str]) -> set[str]:
        """The addresses of all the assets that may be fetched for it."""
        offers = *self.offers, *self.older.values()
        return {asset.url for offer in offers for asset in offer.fetched_for(bands)}


def passes_of(
    items: Sequence[Item], area: Area, period: Period, bands: Sequence[str]
) -> tuple[list[Pass], list[str]]:
    """The passes in date order, and a message for each item that cannot be used."""
    groups: dict[tuple[date, str], list[Offer]] = {}
    faults = []
    for item in _newest_first(items):
        try:
            offer = offer_of(item)
            if offer.period.first <= period.last and offer.period.last >= period.first:
                offer.assets_for(bands)  # raises if it lacks one of them
                groups.setdefault((offer.period.first, offer.name), []).append(offer)
        except InputError as error:
            faults.append(f"{item.id}: {error}.")
    shape = area.shape
    passes = [_pass_of(groups[key], shape) for key in sorted(groups)]
    return _one_viirs_satellite(passes), faults


def _newest_first(items: Sequence[Item]) -> list[Item]:
    return sorted(items, key=lambda item: (item.text(*_PROCESSING_TIMES), item.id), reverse=True)


def _one_viirs_satellite(passes: list[Pass]) -> list[Pass]:
    """The passes, with one VIIRS satellite for each date, since each costs whole tiles.

    It is the one with the most tiles over the area, and then the first of `_VIIRS_SATELLITES`.
    """
    alternatives: dict[tuple[Period, str], list[Pass]] = {}
    for one in passes:
        if one.name.startswith(_VIIRS_SATELLITES):
            product = one.name[3:]
            alternatives.setdefault((one.period, product), []).append(one)

    def rank(one: Pass) -> tuple[int, int]:
        satellite = one.name[:3]
        return -len(one.offers), _VIIRS_SATELLITES.index(satellite)

    left_out: set[Pass] = set()
    for group in alternatives.values():
        left_out.update(sorted(group, key=rank)[1:])
    return [one for one in passes if one not in left_out]


def _pass_of(newest_first: Sequence[Offer], shape: Any) -> Pass:
    """The pass over the area `shape`, with a scene's older versions set aside.

    An item that shows another part of the same tile is no older version, and is kept.
    """
    covered: dict[tuple[str, str], Any] = {}
    last_kept: dict[tuple[str, str], Offer] = {}
    older: dict[Offer, Offer] = {}
    area_shares: dict[Offer, float] = {}
    for offer in newest_first:
        key = _acquisition(offer.item)
        footprint = offer.item.footprint
        shown = shape if footprint is None else footprint.Intersection(shape)
        if key in covered:
            added = shown.Difference(covered[key])
            if added.GetArea() <= _NEW_SHARE * shown.GetArea():
                older.setdefault(last_kept[key], offer)
                continue
            covered[key] = shown.Union(covered[key])
        else:
            covered[key] = shown
        last_kept[key] = offer
        area_shares[offer] = round(shown.GetArea() / shape.GetArea(), 3)
    offers = sorted(area_shares, key=lambda offer: (-area_shares[offer], _tile_name(offer.item)))
    return Pass(offers, older)


def _acquisition(item: Item) -> tuple[str, str]:
    """What the versions of a scene have in common: their tile, and their satellite and hour."""
    hour = item.text("datetime")[:13]
    return _tile_name(item), item.text("platform").lower() + hour


def _tile_name(item: Item) -> str:
    """The item's id, if it names no tile."""
    stated = item.text("s2:mgrs_tile", "grid:code")
    tile = _TILE.search(f"{stated} {item.id}")
    if not tile:
        return item.id
    return tile["mgrs"] or tile[0]
