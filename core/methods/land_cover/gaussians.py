"""Classes as normal distributions: their separability, and the most likely one for a pixel.

For a class with mean m and covariance S, and (band, pixel) values x,

    log likelihood = -((x - m)' S^-1 (x - m) + log det S) / 2

The Jeffries-Matusita distance of two classes is 2 (1 - exp(-B)), with B Bhattacharyya's distance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.products import matmul

# As shares of the variance of all the training pixels: what counts as none, and what replaces it.
_NO_VARIANCE = 1e-9
_LEAST_VARIANCE = 1e-4
_FLOAT32_ROUNDING = 2e-7


@dataclass(frozen=True, eq=False)
class Moments:
    """The count, mean and summed squared deviations of pixels, which add up tile by tile."""

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, pixels: np.ndarray) -> Moments:
        """From at least one (band, pixel) value."""
        mean = pixels.mean(axis=1, dtype=float)
        deviations = pixels - mean[:, None]
        return cls(pixels.shape[1], mean, matmul(deviations, deviations.T))

    def __add__(self, other: Moments) -> Moments:
        count = self.count + other.count
        gap = other.mean - self.mean
        between = np.outer(gap, gap) * (self.count * other.count / count)
        mean = self.mean + gap * other.count / count
        return Moments(count, mean, self.scatter + other.scatter + between)

    @property
    def covariance(self) -> np.ndarray:
        return self.scatter / max(self.count - 1, 1)

    @property
    def deviation(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


@dataclass(frozen=True, eq=False)
class Gaussians:
    """One distribution per class, along the axes in which the training pixels vary at all.

    A class with enough pixels and a regular covariance is left exactly as measured.

    Parameters
    ----------
    whitening
        (axis, band): takes pixels, less `centre`, to those axes.
    means, covariances
        (class, axis) and (class, axis, axis).
    inverse_roots
        For each class, the matrix R with R' R = S^-1.
    borrowing
        Which classes took part of their covariance from the mean of all the classes.
    """

    centre: np.ndarray
    whitening: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    inverse_roots: np.ndarray
    log_determinants: np.ndarray
    borrowing: np.ndarray

    @classmethod
    def fit(cls, classes: Sequence[Moments]) -> Gaussians:
        whole = sum(classes[1:], classes[0])
        whitening = _whitening(whole)
        within = sum(one.scatter for one in classes) / max(whole.count - len(classes), 1)
        pooled = whitening @ within @ whitening.T
        regularised = [_regularised(one, whitening, pooled) for one in classes]
        covariances = np.array([covariance for covariance, _ in regularised])
        variances, axes = np.linalg.eigh(covariances)
        return cls(
            centre=whole.mean,
            whitening=whitening,
            means=np.array([whitening @ (one.mean - whole.mean) for one in classes]),
            covariances=covariances,
            inverse_roots=axes.transpose(0, 2, 1) / np.sqrt(variances)[:, :, None],
            log_determinants=np.log(variances).sum(axis=1),
            borrowing=np.array([borrows for _, borrows in regularised]),
        )

    def log_likelihoods(self, pixels: np.ndarray) -> np.ndarray:
        """(class, pixel) for (band, pixel) values, up to a constant."""
        white = matmul(self.whitening, pixels - self.centre[:, None])
        distances = np.empty((len(self.means), pixels.shape[1]))
        for row, mean, inverse_root in zip(distances, self.means, self.inverse_roots):
            standard = matmul(inverse_root, white - mean[:, None])
            np.einsum("an,an->n", standard, standard, out=row)
        return -(distances + self.log_determinants[:, None]) / 2

    def jeffries_matusita(self, first: int, second: int) -> float:
        """From 0 for the same distribution to 2 for two that never overlap."""
        gap = self.means[first] - self.means[second]
        mixed = (self.covariances[first] + self.covariances[second]) / 2
        log_ratio = np.linalg.slogdet(mixed)[1] - self.log_determinants[[first, second]].mean()
        bhattacharyya = gap @ np.linalg.solve(mixed, gap) / 8 + log_ratio / 2
        return float(-2 * np.expm1(-max(bhattacharyya, 0)))


def _whitening(whole: Moments) -> np.ndarray:
    """The (axis, band) matrix to uncorrelated axes of variance 1.

    It leaves out constant bands, and those that are combinations of others.
    """
    varies = whole.deviation > _FLOAT32_ROUNDING * np.abs(whole.mean)
    gains = np.divide(1, whole.deviation, out=np.zeros(len(varies)), where=varies)
    variances, axes = np.linalg.eigh(whole.covariance * np.outer(gains, gains))
    rounding = ((_FLOAT32_ROUNDING * whole.mean * gains) ** 2) @ axes**2
    kept = variances > np.maximum(_NO_VARIANCE, rounding)
    return (axes[:, kept] / np.sqrt(variances[kept])).T * gains


def _regularised(
    one: Moments, whitening: np.ndarray, pooled: np.ndarray
) -> tuple[np.ndarray, bool]:
    """A covariance that can be inverted, and whether it had to borrow from the pooled one."""
    # A class needs 2 (axes + 1) pixels. Those that it lacks count with the pooled covariance.
    missing_pixels = max(2 * (len(pooled) + 1) - one.count, 0)
    scatter = whitening @ one.scatter @ whitening.T
    covariance = (scatter + missing_pixels * pooled) / (one.count - 1 + missing_pixels)
    variances, axes = np.linalg.eigh(covariance)
    flat_axes = axes[:, variances < _NO_VARIANCE]
    filling = flat_axes.T @ pooled @ flat_axes + _LEAST_VARIANCE * np.eye(flat_axes.shape[1])
    return covariance + flat_axes @ filling @ flat_axes.T, bool(missing_pixels or flat_axes.size)
