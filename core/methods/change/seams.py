"""Hides the edges of clouds, where one image takes over from another."""

from __future__ import annotations

import numpy as np

from ...libraries import ndimage
from ..filters import gaussian_sums

#: Pixels over which an image's weight falls toward a cloud.
FEATHER = 10


def feather(clear: np.ndarray) -> np.ndarray:
    """Weights that fall toward clouds, for the pixels inside a border of `FEATHER`."""
    inner = np.s_[FEATHER:-FEATHER, FEATHER:-FEATHER]
    around = ndimage.uniform_filter(clear.astype(np.float32), 2 * FEATHER + 1)[inner]
    # Rounded to whole pixels, so that a clear neighbourhood gives exactly 1.
    around = np.round(around * (2 * FEATHER + 1) ** 2) / np.float32((2 * FEATHER + 1) ** 2)
    return clear[inner] * np.clip(2 * around - 1, 0.1, 1) ** 2


def join_observed(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The observed pixels, and in their gaps the prediction, bent to meet them at the edges.

    Both reach `FEATHER` pixels beyond the result.
    """
    gap = observed - predicted
    known = ~np.isnan(gap)
    support = gaussian_sums(known.astype(np.float32), FEATHER / 3.5)
    bend = gaussian_sums(np.where(known, gap, 0), FEATHER / 3.5) / (support + np.float32(0.1))
    joined = np.where(np.isnan(observed), predicted + bend, observed)
    return joined[:, FEATHER:-FEATHER, FEATHER:-FEATHER]
