"""Soft classes from the fine images around a date (Amoros-Lopez et al., section 2.1).

The classes are learnt from the one or two main images and, for two, their spectral angle and
Mahalanobis distance. A pixel that is cloudy in one is classed by the other; one cloudy in both,
by the first spare image that is clear there.

Images are (band, pixel). Memberships are (class, pixel), and memberships.py has their formula.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..clustering import find_centres
from ..numerics.products import matmul
from .memberships import (
    chunks,
    distance_matrix,
    distance_rows,
    dot,
    squared_distances,
    to_memberships,
)


@dataclass(frozen=True, eq=False)
class _Space:
    """Standardised features, and the classes' centres among them.

    A feature is (value - mean) * gain, and `matrix` is the `distance_matrix` of the centres.
    """

    mean: np.ndarray
    gain: np.ndarray
    matrix: np.ndarray

    def squared_distances(self, *parts: np.ndarray) -> np.ndarray:
        """From the (feature, pixel) values, which may come in several parts."""
        rows = distance_rows(len(self.mean), parts[0].shape[1])
        start = 0
        for part in parts:
            own = slice(start, start + len(part))
            np.subtract(part, self.mean[own], out=rows[own])
            start = own.stop
        rows[:-2] *= self.gain
        return squared_distances(rows, self.matrix)


@dataclass(frozen=True, eq=False)
class Classifier:
    """Memberships for pixels given as (band, pixel) arrays, one per image.

    Parameters
    ----------
    whitening
        As `_whitening` gives it, for the change between the main images.
    joint
        The classes among the features of the main images together.
    single
        The same classes among the bands of each image alone.
    spectra
        (class, band): each class's mean in the first image.
    """

    main_images: int
    fuzziness: float
    whitening: np.ndarray
    joint: _Space
    single: tuple[_Space | None, ...]
    spectra: np.ndarray

    @classmethod
    def train(
        cls,
        samples: Sequence[np.ndarray],
        main_images: int,
        count: int,
        method: int,
        fuzziness: float,
        seed: int,
    ) -> Classifier:
        """Learn from the same pixels of each image, the main ones first."""
        clear = [np.isfinite(sample).all(axis=0) for sample in samples]
        usable = np.logical_and.reduce(clear[:main_images])
        samples = [sample[:, usable] for sample in samples]
        whitening = _whitening(samples[:main_images])
        features = np.concatenate(_features(samples[:main_images], whitening))
        mean, gain = _standardisation(features)
        standard = (features - mean) * gain
        centres = find_centres(np.ascontiguousarray(standard.T), count, method, seed)
        joint = _Space(mean, gain, distance_matrix(centres))
        squared = joint.squared_distances(features)
        hard = to_memberships(squared, fuzziness=1, out=squared.copy())
        single = tuple(_space_of(sample, hard) for sample in samples)
        spectra = hard @ samples[0].T / np.maximum(hard.sum(axis=1, keepdims=True), 1)
        return cls(main_images, fuzziness, whitening, joint, single, spectra)

    @property
    def count(self) -> int:
        return len(self.spectra)

    def classify(self, images: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """(class, pixel) memberships from the main images, and which pixels have any."""
        pixels = images[0].shape[1]
        memberships = np.empty((self.count, pixels), np.float32)
        for chunk in chunks(pixels, self.count):
            features = _features([image[:, chunk] for image in images], self.whitening)
            squared = self.joint.squared_distances(*features)
            to_memberships(squared, self.fuzziness, memberships[:, chunk])
        clear = np.logical_and.reduce([~np.isnan(image).any(axis=0) for image in images])
        if not clear.all():
            np.copyto(memberships, 0, where=~clear)
            if len(images) > 1:
                for index, image in enumerate(images):
                    self.fill(memberships, clear, index, image)
        return memberships, clear

    def fill(
        self, memberships: np.ndarray, clear: np.ndarray, index: int, image: np.ndarray
    ) -> None:
        """Class, in place, the pixels that are not yet `clear` but are in image `index`."""
        space = self.single[index]
        if space is None:
            return
        wanted = np.flatnonzero(~clear & ~np.isnan(image).any(axis=0))
        for chunk in chunks(len(wanted), self.count):
            squared = space.squared_distances(image[:, wanted[chunk]])
            memberships[:, wanted[chunk]] = to_memberships(squared, self.fuzziness, squared.copy())
        clear[wanted] = True


def _features(images: Sequence[np.ndarray], whitening: np.ndarray) -> list[np.ndarray]:
    """The (band, pixel) images and, for two, their Mahalanobis distance and spectral angle."""
    if len(images) == 1:
        return [*images]
    before, after = images
    has_angle = len(before) > 1  # one band has no direction
    features = np.empty((2 if has_angle else 1, before.shape[1]), np.float32)
    white = matmul(whitening[:, :-1], after - before)
    white += whitening[:, -1:]
    np.sqrt(dot(white, white), out=features[0])
    if has_angle:
        cosine = dot(before, after) / np.sqrt(dot(before, before) * dot(after, after) + 1e-30)
        # The arc cosine's series: within 0.1% up to 45 degrees, at a fifth of the cost.
        versine = np.abs(1 - cosine)
        np.multiply(np.sqrt(2 * versine), 1 + versine / 12, out=features[-1])
    return [before, after, features]


def _whitening(samples: Sequence[np.ndarray]) -> np.ndarray:
    """[matrix, offset], such that |matrix @ change + offset| is the Mahalanobis distance."""
    change = (samples[-1] - samples[0]).astype(float)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(change, bias=True)))
    # A direction in which the change is only rounding must not be blown up.
    floor = 1e-8 * float(np.mean(samples[0].astype(float) ** 2)) + 1e-30
    matrix = axes.T / np.sqrt(np.maximum(variances, 0) + floor)[:, None]
    return np.column_stack([matrix, -matrix @ change.mean(axis=1)]).astype(np.float32)


def _standardisation(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's mean, and its gain: 1 over its spread, or 0 if it is constant."""
    mean = features.mean(axis=1, keepdims=True, dtype=float)
    spread = features.std(axis=1, keepdims=True, dtype=float)
    gain = 1 / np.where(spread > 1e-6 * np.abs(mean) + 1e-20, spread, np.inf)
    return mean.astype(np.float32), gain.astype(np.float32)


def _space_of(sample: np.ndarray, memberships: np.ndarray) -> _Space | None:
    """The classes' centres in one image's bands; None if clouds hide over half of the classes."""
    clear = np.isfinite(sample).all(axis=0)
    sizes = memberships[:, clear].sum(axis=1, keepdims=True)
    if (sizes > 0).mean() < 0.5:
        return None
    mean, gain = _standardisation(sample[:, clear])
    centres = memberships[:, clear] @ ((sample[:, clear] - mean) * gain).T / np.maximum(sizes, 1)
    centres = np.where(sizes > 0, centres, 1e3)  # a hidden class is put far from every pixel
    return _Space(mean, gain, distance_matrix(centres))
