"""Whether a catalogue's Sentinel-2 counts are 1000 too high, which differs by service and item."""

from __future__ import annotations

import re

import numpy as np

from ..sensors.sentinel2 import DARK_COUNT, FIRST_WITH_OFFSET, OFFSET
from .items import Asset, Item, number

_APPLIED = "earthsearch:boa_offset_applied"
_VEGETATION, _SOIL, _WATER = 4, 5, 6
_LEAST_PIXELS = 100
# Shares of dark pixels that rule an offset out. A swath's edge has a few even with one.
_IF_IN_DOUBT, _IF_CERTAIN = 0.02, 0.25


def stated_offset(item: Item, asset: Asset) -> int:
    """In counts. Earth Search declares the offset even where it says that it has removed it."""
    if item.properties.get(_APPLIED) is True:
        return 0
    declared = number(asset.bands[0].get("offset"))
    if declared is not None:
        return OFFSET * (declared < 0)
    return OFFSET * may_have_offset(item)


def may_have_offset(item: Item) -> bool:
    """By its processing baseline or, if it tells none, its date."""
    stated = re.match(r"(\d\d?)\.", item.text("s2:processing_baseline", "processing:version"))
    named = re.search(r"_N(\d\d)\d\d_", f"{item.text('s2:product_uri')} {item.id}")
    if baseline := stated or named:
        return int(baseline[1]) >= 4
    return bool(item.period and item.period.first >= FIRST_WITH_OFFSET)


def is_in_doubt(item: Item) -> bool:
    """Some of Earth Search's items that say they keep the offset have had it removed."""
    return item.properties.get(_APPLIED) is False and may_have_offset(item)


def settled_offset(
    item: Item, asset: Asset, counts: np.ndarray, classes: np.ndarray | None
) -> tuple[int, str]:
    """The offset and any warning, from a visible band's counts and their scene classification."""

    def counts_of(*wanted: int) -> np.ndarray:
        return counts[(counts > 0) & (classes is None or np.isin(classes, wanted))]

    if not stated_offset(item, asset):
        green = counts_of(_VEGETATION) if classes is not None and may_have_offset(item) else ()
        if len(green) < _LEAST_PIXELS or np.quantile(green, 0.01) < -OFFSET:
            return 0, ""
        return 0, (
            f"The catalogue says that {item.id} has no offset, which is believed, but none of its "
            "vegetation is dark. If it is not ripe or hazy, compare it with another COLLECTION."
        )
    clear = counts_of(_VEGETATION, _SOIL, *[_WATER] * is_in_doubt(item))
    share = _IF_IN_DOUBT if is_in_doubt(item) else _IF_CERTAIN
    if np.count_nonzero(clear < DARK_COUNT) <= share * clear.size + 3:
        return OFFSET, ""
    return 0, (
        f"The catalogue implies an offset of {OFFSET} in {item.id}, but its dark pixels show "
        "that there is none, so none is applied."
    )
