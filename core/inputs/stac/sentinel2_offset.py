"""Whether a Sentinel-2 item's counts have the offset, by the catalogue and by its clear pixels."""

from __future__ import annotations

from datetime import date

import numpy as np

from ..sensors.sentinel2_offset import (
    OFFSET,
    Origin,
    Presumption,
    left_esa_with_offset,
    presume,
    settle,
)
from ..sensors.table import words
from .items import Asset, Item, number

# Classes of the scene classification layer.
_VEGETATION = 4
_SOIL = 5
_WATER = 6
_LEAST_PIXELS = 100


def stated_offset(item: Item, asset: Asset) -> int:
    """The offset in counts, by the catalogue's word alone."""
    return _presumed(item, asset).offset


def is_in_doubt(item: Item) -> bool:
    """Whether it is worth fetching a visible band only to look for dark pixels."""
    return _presumed(item).is_doubtful


def settled_offset(
    item: Item, asset: Asset, counts: np.ndarray, classes: np.ndarray | None
) -> tuple[int, str]:
    """The offset and any warning, from a visible band's counts and their scene classification."""
    presumed = _presumed(item, asset)
    if presumed.offset:
        clear = [_VEGETATION, _SOIL]
        if presumed.is_doubtful:
            clear.append(_WATER)
        verdict = settle(presumed, [_counts_in(clear, counts, classes)])
        return verdict.offset, verdict.warning.replace("{}", item.id)
    if classes is None or not _had_offset(item):
        return 0, ""
    vegetation = _counts_in([_VEGETATION], counts, classes)
    if len(vegetation) < _LEAST_PIXELS or np.quantile(vegetation, 0.01) < -OFFSET:
        return 0, ""
    return 0, (
        f"The catalogue says that {item.id} has no offset, which is believed, but none of its "
        "vegetation is dark. If it is not ripe or hazy, compare it with another COLLECTION."
    )


def _counts_in(wanted: list[int], counts: np.ndarray, classes: np.ndarray | None) -> np.ndarray:
    """The valid counts of the `wanted` classes; all the valid ones if there are no classes."""
    is_valid = counts > 0
    if classes is None:
        return counts[is_valid]
    return counts[is_valid & np.isin(classes, wanted)]


def _presumed(item: Item, asset: Asset | None = None) -> Presumption:
    """A catalogue that declares no offset serves the counts as ESA made them."""
    declared = number(asset.bands[0].get("offset")) if asset else None
    if declared is None:
        declared = OFFSET if _had_offset(item) else 0
    return presume(item.properties, words(item.id), _day(item), Origin.ESA, declared)


def _had_offset(item: Item) -> bool:
    return left_esa_with_offset(item.properties, words(item.id), _day(item))


def _day(item: Item) -> date | None:
    return item.period.first if item.period else None
