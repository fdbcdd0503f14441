"""What change fusion knows of each fine pixel: its smoothed bands and its soft classes.

    step = pixel - mean of its 3 x 3 neighbourhood, with binomial weights
    texture = step / (1 + (step / texture_limit) ** 2)
    standardised band = (pixel - texture - mean) / spread

The features are the standardised bands, then the fuzzy memberships of `CLASSES` k-means clusters
of them. A (band, row, column) image gives (band + class, row, column) features.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..clustering import Clustering, find_centres
from ..fusion.memberships import (
    CHUNK_VALUES,
    distance_matrix,
    distance_rows,
    squared_distances,
    to_memberships,
)
from ..numerics.mixing import empty_layers, in_squares

CLASSES = 12
_FUZZINESS = 2.0
_TRAINING_PIXELS = 12_000
# A pixel that stands out from its neighbours by less than this many typical steps is texture,
# which seldom lasts to another date; by more, an edge, which does.
_TEXTURE_STEPS = 1.8
# With under this share of the pixels beside a gap, it is quicker to redo those one by one.
_FEW_GAPS = 0.04
_BINOMIAL = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32)[..., None]
_DOWN, _ACROSS = np.indices(_BINOMIAL.shape)[:2]


@dataclass(frozen=True, eq=False)
class Features:
    """Features are the standardised bands without their texture, then the class memberships.

    Parameters
    ----------
    mean, spread, texture_limit
        One per band, shaped to broadcast over an image.
    matrix
        The `distance_matrix` of the classes' centres.
    covariance
        Of the features, among fine pixels.
    """

    mean: np.ndarray
    spread: np.ndarray
    texture_limit: np.ndarray
    matrix: np.ndarray
    covariance: np.ndarray

    @classmethod
    def learn(cls, pixels: np.ndarray, steps: np.ndarray, seed: int = 0) -> Features:
        """From a sample of (band, pixel) clear values, and their `local_steps`."""
        mean = pixels.mean(axis=1, keepdims=True, dtype=float)
        tiny = 1e-6 * np.abs(mean) + 1e-12
        limit = _TEXTURE_STEPS * np.abs(steps).mean(axis=1, keepdims=True) + tiny
        smooth = pixels - _texture(steps, limit)
        spread = smooth.std(axis=1, keepdims=True, dtype=float) + 100 * tiny
        chosen = np.random.default_rng(seed).permutation(pixels.shape[1])[:_TRAINING_PIXELS]
        standard = ((smooth[:, chosen] - mean) / spread).astype(np.float32)
        centres = find_centres(np.ascontiguousarray(standard.T), CLASSES, Clustering.K_MEANS, seed)
        matrix = distance_matrix(centres)
        features = np.empty((len(standard) + len(matrix), standard.shape[1]), np.float32)
        _classify(standard, matrix, features)
        return cls(
            mean=mean.astype(np.float32)[..., None],
            spread=spread.astype(np.float32)[..., None],
            texture_limit=limit.astype(np.float32)[..., None],
            matrix=matrix,
            covariance=np.cov(features, bias=True),
        )

    @property
    def count(self) -> int:
        return len(self.covariance)

    def of(self, padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features and where they are known, inside a border of one pixel."""
        return self._in_strips(padded, step=1)

    def of_every_second(self, padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features of every second row and column, and where they are known.

        Averaged over many pixels they are as good as all. The bands stand for their whole
        neighbourhoods, so that their averages stay exact.
        """
        return self._in_strips(padded, step=2)

    def of_squares(self, padded: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The features as `in_squares` arranges them, and the texture, of a few rows."""
        values, steps, clear = local_steps(padded)
        texture = _texture(steps, self.texture_limit)
        standard = in_squares(self._standardised(values - texture), side)
        features = empty_layers(self.count, clear.size)
        _classify(standard.reshape(len(values), -1), self.matrix, features)
        features = features.reshape(self.count, *standard.shape[1:])
        if not clear.all():
            features *= in_squares(clear[None], side)
        return features, texture

    def _in_strips(self, padded: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The features of every `step`-th pixel, in strips that fit the processor's cache."""
        bands = len(padded)
        height, width = padded[0, 1:-1:step, 1:-1:step].shape
        features = np.empty((self.count, height, width), np.float32)
        clear = np.empty((height, width), bool)
        rows = max(CHUNK_VALUES // (CLASSES * width), 4) | 1  # made odd
        for top in range(0, height, rows):
            strip = np.s_[..., top : top + rows, :]
            around = padded[:, step * top : step * (top + rows) + 2]
            values, steps, clear[strip] = local_steps(around, step)
            standard = self._standardised(values - _texture(steps, self.texture_limit))
            flat = features[strip].reshape(self.count, -1)
            _classify(standard.reshape(bands, -1), self.matrix, flat)
            if step > 1:  # the neighbourhoods' means, which take in the skipped pixels too
                features[strip][:bands] = self._standardised(values - steps)
            if not clear[strip].all():
                features[strip] *= clear[strip]
        return features, clear

    def _standardised(self, values: np.ndarray) -> np.ndarray:
        """(values - mean) / spread, in place."""
        values -= self.mean
        values *= 1 / self.spread
        return values

    def bands_of(self, features: np.ndarray) -> np.ndarray:
        """The bands in their own units, from all the features or from the first few."""
        count = min(len(features), len(self.mean))
        return features[:count] * self.spread[:count] + self.mean[:count]

    def at(self, pixels: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features and the texture of (band, pixel) values, as `local_steps` gives them."""
        texture = _texture(steps, self.texture_limit[..., 0])
        features = np.empty((self.count, pixels.shape[1]), np.float32)
        standard = (pixels - texture - self.mean[..., 0]) / self.spread[..., 0]
        _classify(standard, self.matrix, features)
        return features, texture


def local_steps(padded: np.ndarray, step: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, their steps above the mean of their clear 3 x 3 neighbours, and where clear.

    All three are of every `step`-th pixel inside the border, and the first two 0 where not clear.
    """
    inner = np.s_[..., 1:-1:step, 1:-1:step]
    means = _binomial_sums(padded, step)
    means *= np.float32(1 / 16)
    clear = np.ones(means.shape[1:], bool)
    if not np.isnan(means.sum()):  # no gaps
        return padded[inner], np.subtract(padded[inner], means, out=means), clear
    near_gaps = np.flatnonzero(np.isnan(means).any(axis=0))
    if len(near_gaps) < _FEW_GAPS * clear.size:  # as along an image's edge
        rows, columns = np.divmod(near_gaps, clear.shape[1])
        values = padded[inner].copy()
        steps = np.subtract(padded[inner], means, out=means)
        found = local_steps_at(padded, step * rows, step * columns)
        values[:, rows, columns], steps[:, rows, columns], clear[rows, columns] = found
        return values, steps, clear
    # Many gaps: sum with zeros in them, and divide by the weight of the clear neighbours.
    clear = ~np.isnan(padded).any(axis=0)
    padded = padded.copy()
    np.copyto(padded, 0, where=~clear)
    means = _binomial_sums(padded, step)
    means *= clear[inner] / np.maximum(_binomial_sums(clear.astype(np.float32), step), 1)
    return padded[inner], np.subtract(padded[inner], means, out=means), clear[inner]


def local_steps_at(
    padded: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`local_steps` at single pixels, which are counted from inside the border."""
    around = padded[:, rows + _DOWN, columns + _ACROSS]  # (band, 3, 3, pixel)
    clear = ~np.isnan(around).any(axis=0)
    around = np.where(clear, around, 0)
    weights = _BINOMIAL * clear
    means = np.einsum("bijn,ijn->bn", around, weights) / np.maximum(weights.sum(axis=(0, 1)), 1)
    pixels, is_clear = around[:, 1, 1], clear[1, 1]
    return pixels, pixels - means * is_clear, is_clear


def _classify(standard: np.ndarray, matrix: np.ndarray, features: np.ndarray) -> None:
    """Fill (feature, pixel) `features` from the standardised bands."""
    bands = len(standard)
    features[:bands] = standard
    rows = distance_rows(*standard.shape)
    rows[:bands] = standard
    squared = squared_distances(rows, matrix, features[bands:])
    to_memberships(squared, _FUZZINESS, squared)


def _binomial_sums(values: np.ndarray, step: int) -> np.ndarray:
    """Sums with weights 1 2 1 down and across, as sums of neighbouring pairs taken twice."""
    pairs = values[..., :-1, :] + values[..., 1:, :]
    rows = pairs[..., :-1:step, :] + pairs[..., 1::step, :]
    pairs = rows[..., :-1] + rows[..., 1:]
    return pairs[..., :-1:step] + pairs[..., 1::step]


def _texture(steps: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """step / (1 + (step / limit) ** 2): nearly all of a small step, and little of a large one."""
    damping: np.ndarray = steps * (1 / limit).astype(np.float32)
    damping *= damping
    damping += 1
    return np.divide(steps, damping, out=damping)
