"""The coarse sensor that the others are made to look like, and how well they can stand for it.

Withholding a few of its own images tells the error of interpolating it in time:

    variance = rate * bridge days

Another sensor is worth using on a day if, after filtering, it differs from the leader by less.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...methods.fusion.interpolation import bridge_days, linear_in_time, nearest_sides
from ...methods.numerics.rounding import significant
from ...methods.sensors.harmonisation import Conversion
from ...methods.sensors.sensor_filter import TERMS, fit_filter, terms_of
from ...progress import Progress
from ...raster.grid import Grid
from ...raster.image import Image, Patch
from ...raster.sampling import few, sample_windows
from ...raster.window import Window

_PAIRS = 8
_WINDOWS = 9
_SIDE = 48
_LEAST_BRIDGE_DAYS = 0.5
# An image less the mean of two others has 1 + 1/4 + 1/4 times the variance of one's noise.
_NOISES_IN_RESIDUAL = 1.5
_LEAST_CELLS = 3 * TERMS
_TINY = 1e-12


@dataclass(frozen=True)
class MatchedImages:
    """Another sensor's images as the leader would have seen them, to within `variance`."""

    images: list[Image]
    conversion: Conversion
    variance: float


@dataclass(frozen=True)
class _Filtered:
    """A one-band image under `fit_filter`'s weights."""

    image: Image
    weights: tuple[float, ...]

    @property
    def grid(self) -> Grid:
        return self.image.grid

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(self.image.files)

    def read(self, window: Window) -> np.ndarray:
        terms = terms_of(self.image.read(window.grown(1))[0])
        return np.einsum("t,t...->...", np.array(self.weights, np.float32), terms)


class LeadingSensor:
    """`images` are in date order on one grid, and are compared within `cells`.

    Attributes
    ----------
    noise
        The most that the variance of one image's own error can be.
    """

    def __init__(self, images: Sequence[Image], cells: Window, progress: Progress) -> None:
        self._images = list(images)
        self._progress = progress
        self._windows = sample_windows(cells, _WINDOWS, _SIDE, whole=0)
        variances, rates = [], []
        for image in few(self._images[1:-1], _PAIRS):
            others = [one for one in self._images if one is not image]
            variance = _variance(self._interpolated(others, image) - self._values(image))
            if variance is not None:
                variances.append(variance)
                bridge = bridge_days(_days_from(image, others))
                rates.append(variance / max(bridge, _LEAST_BRIDGE_DAYS))
        self.noise = _TINY
        self._rate = np.inf
        if variances:
            self.noise += float(np.median(variances)) / _NOISES_IN_RESIDUAL
            self._rate = float(np.median(rates))

    def interpolation_variance(self, image: Image) -> float:
        """The error variance of the leader, interpolated in time to that image's date."""
        return self._variance_over(bridge_days(_days_from(image, self._images)))

    def _variance_over(self, bridge: float) -> float:
        return self._rate * max(bridge, _LEAST_BRIDGE_DAYS)

    def match(self, images: Sequence[Image], conversion: Conversion) -> MatchedImages:
        """Filter another sensor's `images` to look like the leader's.

        They have had `conversion` already. Days in common with the leader make that more exact.
        """
        bridges = [bridge_days(_days_from(image, self._images)) for image in images]
        shortest = min(bridges)
        near = [image for image, bridge in zip(images, bridges) if bridge <= 1.5 * shortest]
        nearest = few(near, _PAIRS)
        terms = np.concatenate([self._terms(image) for image in nearest], axis=-1)
        wanted = np.hstack([self._interpolated(self._images, image) for image in nearest])
        is_known = np.isfinite(terms[0] + wanted).all(axis=0)
        if is_known.sum() < _LEAST_CELLS:
            return MatchedImages(list(images), conversion, self.noise)
        terms = terms[..., is_known].swapaxes(0, 1)  # (band, term, cell)
        wanted = wanted[:, is_known]
        is_same_day = shortest == 0
        weights = np.array([fit_filter(*band, is_same_day) for band in zip(terms, wanted)])
        filtered = np.einsum("bt,btn->bn", weights, terms)
        mismatch = _variance(filtered - wanted) or 0
        # Part of the mismatch, though at most half, is the leader's own error.
        leader_variance = self.noise if is_same_day else self._variance_over(shortest)
        variance = max(mismatch - leader_variance, mismatch / 2) + _TINY
        filter_gain, filter_offset = weights[:, 0], weights[:, -1]
        gain = filter_gain * conversion.gain
        offset = filter_gain * conversion.offset + filter_offset
        return MatchedImages(
            images=[_filtered(image, weights) for image in images],
            conversion=replace(conversion, gain=tuple(gain), offset=tuple(offset)),
            variance=variance,
        )

    def _values(self, image: Image) -> np.ndarray:
        """(band, cell) values at the sampled cells, which are the filter's first term."""
        return self._terms(image)[0]

    def _terms(self, image: Image) -> np.ndarray:
        """(term, band, cell) terms of the filter at the sampled cells."""
        self._progress.update(0)
        parts = (terms_of(image.read(window.grown(1))) for window in self._windows)
        return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)

    def _interpolated(self, images: Sequence[Image], target: Image) -> np.ndarray:
        """(band, cell) values of the `images`, interpolated in time to the date of `target`."""
        days = _days_from(target, images)
        used: Sequence[int] | None = nearest_sides(days)
        if used is None or 0 in days:
            used = [int(np.argmin(np.abs(days)))]
        return linear_in_time((self._values(images[index]), days[index]) for index in used)


def _days_from(image: Image, others: Sequence[Image]) -> list[float]:
    return [other.when.time - image.when.time for other in others]


def _variance(residuals: np.ndarray) -> float | None:
    """A mean square that a missed cloud does not sway; None if nothing is known."""
    squares = np.mean(residuals**2, axis=0)
    squares = squares[np.isfinite(squares)]
    if not squares.size:
        return None
    return float(np.minimum(squares, np.percentile(squares, 90)).mean())


def _filtered(image: Image, weights: np.ndarray) -> Image:
    sources = tuple(
        _Filtered(image.select([band]), significant(own, 5)) for band, own in enumerate(weights)
    )
    return replace(image, patches=(Patch(sources),))
