"""A ridge regression on several images, of which any may be hidden at a pixel.

With X the features of the images that show a pixel, over the n samples that show them all too,

    slopes = (X' X + (ridge + features / n) * diagonal of X' X) ** -1 X' y
"""

from __future__ import annotations

import numpy as np

from .products import matmul

# With fewer samples than this for each feature, the least important image is left out.
_SAMPLES_PER_FEATURE = 15


class PartialRegression:
    """Each set of visible images has slopes of its own, from the samples that show all of them.

    Parameters
    ----------
    features, targets
        (feature, sample) and (band, sample), best centred. A hidden image's features are 0.
    visible
        Which images show each sample, as `as_bits` gives it. The most important is the first.
    owners
        For each feature, the image that it comes from; -1 if it is always there.
    ridge
        As a share of each feature's sum of squares.
    """

    def __init__(
        self,
        features: np.ndarray,
        targets: np.ndarray,
        visible: np.ndarray,
        owners: np.ndarray,
        ridge: float,
    ) -> None:
        self._owners = owners
        self._ridge = ridge
        self._bands = len(targets)
        table = np.vstack([features, targets]).astype(float)
        self._sets, self._counts = np.unique(visible, return_counts=True)
        self._moments = np.zeros((len(self._sets), len(features), len(table)))
        for moments, bits in zip(self._moments, self._sets):
            own = table[:, visible == bits]
            moments[:] = matmul(own[: len(features)], own.T)
        self._slopes: dict[int, np.ndarray] = {}

    def predict(self, features: np.ndarray, visible: np.ndarray) -> np.ndarray:
        """(band, pixel) values from (feature, pixel) ones, each by the images that show it."""
        sets = np.flatnonzero(np.bincount(visible))
        if len(sets) == 1:
            return matmul(self.slopes(int(sets[0])), features)
        predicted = np.empty((self._bands, len(visible)), np.float32)
        for bits in sets:
            pixels = np.flatnonzero(visible == bits)
            predicted[:, pixels] = matmul(self.slopes(int(bits)), features.take(pixels, axis=1))
        return predicted

    def slopes(self, visible: int) -> np.ndarray:
        """(band, feature) for the images whose bits are set; 0 for the features of the others."""
        if visible not in self._slopes:
            self._slopes[visible] = self._solve(visible)
        return self._slopes[visible]

    def _solve(self, visible: int) -> np.ndarray:
        shows_all = (self._sets & visible) == visible
        count = int(self._counts[shows_all].sum())
        images = [image for image in range(visible.bit_length()) if visible & (1 << image)]
        used = np.flatnonzero([owner < 0 or owner in images for owner in self._owners.tolist()])
        if len(images) > 1 and count < _SAMPLES_PER_FEATURE * len(used):
            without_last = visible - (1 << images[-1])
            return self.slopes(without_last)
        slopes = np.zeros((self._bands, len(self._owners)), np.float32)
        if count and len(used):
            moments = self._moments[shows_all].sum(axis=0)[used]
            gram, cross = moments[:, used], moments[:, len(self._owners) :]
            ridge = (self._ridge + len(used) / count) * np.diag(gram) + 1e-30
            slopes[:, used] = np.linalg.solve(gram + np.diag(ridge), cross).T
        return slopes


def as_bits(is_visible: np.ndarray) -> np.ndarray:
    """(image, ...) truth values as integers, with bit i for image i, for up to 15 images.

    >>> as_bits(np.array([[True, False], [True, True]])).tolist()
    [3, 2]
    """
    bits = np.zeros(is_visible.shape[1:], np.int16)
    for place, layer in enumerate(is_visible):
        bits |= layer.astype(np.int16) << place
    return bits
