"""Predicts an image's gaps from other dates, the guides, by a regression on its own clear part.

    value = first guess + shrinkage * (B x + sum over classes k of membership[k] * B[k] x)

x is a pixel's standardised features: the first guess, the guides' departures from it, and the
texture of the nearest two. B and each B[k] are (band, feature) slopes, and values (band, pixel).
The shrinkage and the error come from predicting one half of the clear part from the other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..change.errors import NINE_IN_TEN
from ..change.parameters import Parameters
from ..clustering import Clustering, find_centres
from ..numerics.partial_regression import PartialRegression, as_bits
from ..numerics.products import matmul
from .memberships import distance_matrix, distance_rows, squared_distances, to_memberships

#: The texture and the classes come from this many of the guides.
NEAREST_GUIDES = 2
LEAST_SAMPLES = 400
_CLASSES = 14
_FUZZINESS = 1.5
_CLASS_SAMPLES = 3000
# If only this share of the image is clear, half of the correction is dropped.
_DOUBTFUL_SHARE = 0.005
# Each guide's factor for the variance starts from 1, with the weight of this many pixels.
_PRIOR_PIXELS = 100


@dataclass(frozen=True, eq=False)
class GapPredictors:
    """What is known of some pixels.

    Parameters
    ----------
    guess
        (band, pixel): the first guess, which the regression corrects.
    guides, textures
        (guide, band, pixel) values of other dates, NaN where hidden; and for the nearest, each
        pixel's step above its neighbours.
    """

    guess: np.ndarray
    guides: np.ndarray
    textures: np.ndarray

    def __getitem__(self, pixels: np.ndarray | slice) -> GapPredictors:
        return GapPredictors(
            self.guess[..., pixels], self.guides[..., pixels], self.textures[..., pixels]
        )

    def features(self) -> tuple[np.ndarray, np.ndarray]:
        """(feature, pixel), NaN where hidden; and the guide of each feature, or -1."""
        bands = len(self.guess)
        departures = self.guides - self.guess
        is_hidden = np.isnan(departures).any(axis=1, keepdims=True)
        departures = np.where(is_hidden, np.float32(np.nan), departures)
        textures = np.where(is_hidden[: len(self.textures)], np.float32(np.nan), self.textures)
        owners = np.repeat([-1, *range(len(departures)), *range(len(textures))], bands)
        return np.concatenate([self.guess, *departures, *textures]), owners

    def visible(self) -> np.ndarray:
        """Which guides show each pixel, `as_bits`."""
        return as_bits(np.isfinite(self.guides).all(axis=1))


class _Correction:
    """What is added to the first guess."""

    def __init__(self, known: GapPredictors, residuals: np.ndarray, parameters: Parameters) -> None:
        features, owners = known.features()
        counts = np.maximum(np.isfinite(features).sum(axis=1, keepdims=True), 1)
        mean = np.nansum(features, axis=1, keepdims=True) / counts
        spread = np.sqrt(np.nansum((features - mean) ** 2, axis=1, keepdims=True) / counts)
        # A feature that is constant but for rounding must not be blown up.
        rounding = 1e-4 * known.guess.std(axis=1) + 1e-6 * np.abs(known.guess).mean(axis=1)
        # The features run through the bands again and again, as `resize` does.
        is_varied = spread > np.resize(rounding, spread.shape) + 1e-30
        self._mean = mean.astype(np.float32)
        self._gain = (is_varied / (spread + 1e-30)).astype(np.float32)

        standard = self._standardised(features)
        visible = known.visible()
        owners = np.append(owners, -1)  # for the constant feature
        self._linear = PartialRegression(standard, residuals, visible, owners, parameters.gap_ridge)
        linear = self._linear.predict(standard, visible)

        # Each class then has a regression of its own, on what the linear term leaves.
        sample = np.ascontiguousarray(self._class_space(standard, linear)[:, :_CLASS_SAMPLES].T)
        self._classes = distance_matrix(find_centres(sample, _CLASSES, Clustering.K_MEANS))
        ridge = parameters.gap_class_ridge * np.eye(len(standard))
        table = np.vstack([standard, residuals - linear])
        slopes = []
        for membership in self._memberships(standard, linear):
            moments = matmul(standard * membership, table.T).astype(float)
            gram, cross = moments[:, : len(standard)], moments[:, len(standard) :]
            slopes.append(np.linalg.solve(gram + ridge, cross).T)
        self._class_slopes = np.concatenate(slopes).astype(np.float32)

    def at(self, evidence: GapPredictors) -> tuple[np.ndarray, np.ndarray]:
        """(band, pixel) corrections, and (class, pixel) memberships."""
        standard = self._standardised(evidence.features()[0])
        linear = self._linear.predict(standard, evidence.visible())
        memberships = self._memberships(standard, linear)
        by_class = matmul(self._class_slopes, standard).reshape(len(memberships), *linear.shape)
        return linear + np.einsum("kn,kbn->bn", memberships, by_class), memberships

    def _standardised(self, features: np.ndarray) -> np.ndarray:
        """The features with mean 0 and spread 1, 0 where hidden, and then a constant of 1."""
        standard = np.ones((len(features) + 1, features.shape[1]), np.float32)
        np.multiply(features - self._mean, self._gain, out=standard[:-1])
        np.copyto(standard, 0, where=np.isnan(standard))
        return standard

    def _class_space(self, standard: np.ndarray, linear: np.ndarray) -> np.ndarray:
        """What is clustered: the linear estimate, and the nearest guides' departures."""
        bands = len(linear)
        estimate = standard[:bands] + linear * self._gain[:bands]
        last = min((1 + NEAREST_GUIDES) * bands, len(standard) - 1)
        return np.concatenate([estimate, standard[bands:last] / 2])

    def _memberships(self, standard: np.ndarray, linear: np.ndarray) -> np.ndarray:
        space = self._class_space(standard, linear)
        rows = distance_rows(*space.shape)
        rows[:-2] = space
        squared = squared_distances(rows, self._classes)
        return to_memberships(squared, _FUZZINESS, np.empty_like(squared))


class GapModel:
    """The regression for one image, learnt from `LEAST_SAMPLES` or more shuffled clear pixels.

    Parameters
    ----------
    observed
        (band, pixel) values of the image itself.
    half
        Which pixels belong to one of two halves that alternate over the ground.
    clear_share
        Of the whole image. The less of it is clear, the less that part says of the rest.
    """

    def __init__(
        self,
        known: GapPredictors,
        observed: np.ndarray,
        half: np.ndarray,
        clear_share: float,
        parameters: Parameters,
    ) -> None:
        residuals = observed - known.guess
        if min(half.sum(), (~half).sum()) < LEAST_SAMPLES / 4:  # then alternate pixels must do
            half = np.arange(len(half)) % 2 == 0
        held_out = np.empty_like(residuals)
        for part in (half, ~half):
            from_other_half = _Correction(known[~part], residuals[:, ~part], parameters)
            held_out[:, part], _ = from_other_half.at(known[part])
        # The shrinkage is the slope of the true residuals on those predicted from the other half.
        slope = np.sum(held_out * residuals, axis=1) / (np.sum(held_out**2, axis=1) + 1e-30)
        doubt = _DOUBTFUL_SHARE / (_DOUBTFUL_SHARE + clear_share)
        self._shrinkage = ((1 - doubt) * np.clip(slope, 0, 1))[:, None].astype(np.float32)
        self._correction = _Correction(known, residuals, parameters)
        squares = (residuals - self._shrinkage * held_out) ** 2
        #: The RMSE on the halves that were held out, averaged over the bands.
        self.error = float(np.sqrt(squares.mean(axis=1)).mean())
        self._learn_variances(known, squares + doubt * np.mean(residuals**2, axis=1, keepdims=True))

    def predict(self, evidence: GapPredictors) -> tuple[np.ndarray, np.ndarray]:
        """(band, pixel) values, and the variances of their errors."""
        correction, memberships = self._correction.at(evidence)
        guide_factors = self._by_guide[_first_visible(evidence)]
        variances = matmul(self._by_class, memberships) * guide_factors
        return evidence.guess + self._shrinkage * correction, variances

    def _learn_variances(self, known: GapPredictors, squares: np.ndarray) -> None:
        """A variance for each class, times a factor for the nearest guide that shows the pixel."""
        _, memberships = self._correction.at(known)
        first = _first_visible(known)
        by_class = matmul(squares, memberships.T) / memberships.sum(axis=1) + 1e-30
        ratios = squares / matmul(by_class, memberships)
        bins = len(known.guides) + 1  # the last is for pixels that no guide shows
        sums = np.bincount(first, weights=ratios.mean(axis=0), minlength=bins) + _PRIOR_PIXELS
        counts = np.bincount(first, minlength=bins) + _PRIOR_PIXELS
        by_guide = np.maximum.accumulate(sums / counts)  # a farther guide is never better
        # Per band, so that 9 in 10 of the errors lie within their stated range.
        scale = np.percentile(ratios / by_guide[first], 90, axis=1) / NINE_IN_TEN**2
        self._by_class = (by_class * scale[:, None]).astype(np.float32)
        self._by_guide = by_guide.astype(np.float32)


def _first_visible(evidence: GapPredictors) -> np.ndarray:
    """The index of the first guide that shows each pixel; the number of guides if none does."""
    is_hidden = np.isnan(evidence.guides).any(axis=1)
    return np.logical_and.accumulate(is_hidden).sum(axis=0)
