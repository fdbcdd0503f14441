"""Hides the edges of clouds, where one image takes over from another.

    feather weight = clip(2 * clear share of the square around a clear pixel - 1, 0.1, 1) ** 2
    joined = predicted + G(observed - predicted) / (G(is known) + damping)

G is a Gaussian-weighted sum over the pixels that were observed.
"""

from __future__ import annotations

import numpy as np

from ...libraries import ndimage
from ..numerics.filters import gaussian_sums

#: Pixels over which an image's weight falls toward a cloud.
FEATHER = 10
# Sigma and damping: a wide correction for haze and whole fields, then a narrow one for the edge.
_CORRECTIONS = (5.0, 0.1), (1.5, 0.05)
#: Pixels that the two corrections reach together, at 3.5 sigma each.
JOIN_REACH = 23


def feather(clear: np.ndarray) -> np.ndarray:
    """(row, column) weights that fall toward clouds, inside a border of `FEATHER`."""
    inner = np.s_[FEATHER:-FEATHER, FEATHER:-FEATHER]
    side = 2 * FEATHER + 1
    clear_share = ndimage.uniform_filter(clear.astype(np.float32), side)[inner]
    # Rounded to whole pixels, so that a clear neighbourhood gives exactly 1.
    clear_share = np.round(clear_share * side**2) / np.float32(side**2)
    return clear[inner] * np.clip(2 * clear_share - 1, 0.1, 1) ** 2


def join_observed(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The prediction plus a Gaussian mean of its residuals nearby, so that gaps show no edge.

    Both are (band, row, column), and the residuals are known where `observed` is not NaN. Within
    `JOIN_REACH` pixels of their edge, the result is right only if that is the image's edge too.
    """
    is_known = ~np.isnan(observed - predicted)
    for sigma, damping in _CORRECTIONS:
        residuals = np.where(is_known, observed - predicted, np.float32(0))
        support = gaussian_sums(is_known.astype(np.float32), sigma) + np.float32(damping)
        predicted = predicted + gaussian_sums(residuals, sigma) / support
    return predicted
