"""Whether a catalogue's Sentinel-2 counts are 1000 too high, which differs by service and item."""

from __future__ import annotations

import re

import numpy as np

from ..sensors.sentinel2 import DARK_COUNT, DARK_SHARE, FIRST_WITH_OFFSET, OFFSET
from .items import Asset, Item, number

# Vegetation and water in the scene classification; with no offset, some of it is below 1000 in red.
_DARK_CLASSES, _LEAST_PIXELS = (4, 6), 100


def stated_offset(item: Item, asset: Asset) -> int:
    """In counts. Earth Search declares the offset even where it says that it has removed it."""
    if item.properties.get("earthsearch:boa_offset_applied") is True:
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


def shown_offset(counts: np.ndarray, classes: np.ndarray | None) -> int | None:
    """What a band's counts prove; None if nothing. `classes` are given for a visible band only."""
    counts_with_data = counts[counts > 0]
    if np.count_nonzero(counts_with_data < DARK_COUNT) > DARK_SHARE * counts_with_data.size + 1:
        return 0
    dark = counts[np.isin(classes, _DARK_CLASSES) & (counts > 0)] if classes is not None else ()
    is_lifted = len(dark) >= _LEAST_PIXELS and -OFFSET <= np.quantile(dark, 0.01) < -1.5 * OFFSET
    return OFFSET if is_lifted else None
