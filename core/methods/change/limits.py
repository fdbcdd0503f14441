"""The values that a prediction must keep to: those of its kind of band, and those of its image."""

from __future__ import annotations

import numpy as np

# As a share of a band's high values: noise and haze correction take reflectance this far below 0.
_NEGATIVE_NOISE = 0.1
# An index such as EVI may pass 1 a little.
_LARGEST_INDEX = 1.2


def physical_limits(
    fine: np.ndarray, coarse: np.ndarray, is_reflectance: bool, is_index: bool
) -> tuple[float, float]:
    """(lower, upper) for one band, judged from its kind and from both sensors' samples of it.

    The upper is 1 if the samples keep within about 1, and else infinite. The lower is 0 for a
    positive band that is no index, and else minus the upper.
    """
    fine = fine[np.isfinite(fine)]
    coarse = coarse[np.isfinite(coarse)]
    ends = np.array([np.percentile(sample, [1, 99.9]) for sample in (fine, coarse) if sample.size])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    clearly_negative = -_NEGATIVE_NOISE * high
    if not is_reflectance and coarse.min(initial=0) < clearly_negative:  # a new lake, however small
        low = min(low, coarse.min())
    is_positive = low >= 0 or (is_reflectance and low > clearly_negative)
    is_within_one = max(-low, high) <= (_LARGEST_INDEX if is_index else 1.0)
    upper = 1.0 if is_within_one else np.inf
    if is_positive and not is_index:
        return 0.0, upper
    return -upper, upper


def likely_range(sample: np.ndarray, cells: np.ndarray, margin: float) -> np.ndarray:
    """(lower and upper, band): the prediction's range, plus the share `margin` of it each way.

    It spans 98% of the (band, pixel) `sample`, and all the (band, row, column) `cells`. Without it,
    a regression that was learnt on cells would take a rare pixel, such as a bright road, far beyond
    anything that they show.
    """
    if not sample.size:
        return np.repeat([[-np.inf], [np.inf]], len(cells), axis=1)
    low, high = np.percentile(sample, [1, 99], axis=1)
    low = np.minimum(low, cells.min(axis=(1, 2)))
    high = np.maximum(high, cells.max(axis=(1, 2)))
    return np.array([low - margin * (high - low), high + margin * (high - low)])


def common_change(changes: np.ndarray) -> np.ndarray:
    """(fall and rise, band) that 98% of the (band, cell) changes reach, and so any pixel may."""
    low, high = np.percentile(changes, [2, 98], axis=1)
    return np.array([np.minimum(high, 0), np.maximum(low, 0)], np.float32)
