"""The change of the bands that the coarse sensor lacks, from that of the bands that it has.

    change of the other bands = slopes @ (change - 0.3 * mean of change over the image)

`change` is that of the shared bands, (band, row, column). The (other band, shared band) slopes are
a ridge regression on how the cells changed from one fine image to another.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.filters import Weighted
from ..numerics.products import combine
from .pairs import SCALES, Pair

# An image's own pattern counts as this many changes; with one image there is nothing else.
_PATTERN_WORTH = 0.05
# A change of the whole image is partly haze, which treats the bands otherwise than land does.
# So only this share of it is passed on.
_OFFSET_SHARE = 0.7


def change(
    shared: np.ndarray, noise: np.ndarray, pairs: Sequence[Pair], bands: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (band, row, column) change of the other bands, and its (scale, band, 1, 1) variance.

    `shared` and `noise` are the same for the shared bands, and `bands` counts both kinds.
    """
    count = len(shared)
    scatter = np.zeros((bands, bands))
    for index, pair in enumerate(pairs):
        values = pair.bands(bands)
        scatter += _PATTERN_WORTH * _scatter(values, Weighted(pair.shown))
        for other in pairs[:index]:
            scatter += _scatter(values - other.bands(bands), Weighted(pair.shown * other.shown))
    gram, cross = scatter[:count, :count], scatter[:count, count:]
    gram = gram + np.diag(0.01 * np.diag(gram) + 1e-20)
    slopes = np.linalg.solve(gram, cross).T.astype(np.float32)
    offset = shared.mean(axis=(1, 2), keepdims=True)
    other_change = combine(slopes, shared - (1 - _OFFSET_SHARE) * offset)
    noise = np.einsum("ob,sbhw->sohw", slopes**2, noise)
    # What the regression misses of those changes, it misses of this one in proportion.
    residual_squares = np.diag(scatter)[count:] - np.sum(slopes.T * cross, axis=0)
    missed = residual_squares / np.trace(gram)
    noise[SCALES.index("broad"), :, 0, 0] += np.maximum(missed, 0) * np.mean(shared**2) * count
    return other_change, noise


def _scatter(values: np.ndarray, cells: Weighted) -> np.ndarray:
    """(band, band) sums over the cells of the products of deviations from the mean."""
    centred = values - cells.mean(values)
    return cells.count * cells.products(centred, centred)
