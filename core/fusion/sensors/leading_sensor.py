"""The coarse sensor that the others are made to look like, and how well they can stand for it."""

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
_WINDOWS, _SIDE = 9, 48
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
        self._images, self._progress = list(images), progress
        self._windows = sample_windows(cells, _WINDOWS, _SIDE, whole=0)
        variances, rates = [], []
        for image in few(self._images[1:-1], _PAIRS):
            others = [one for one in self._images if one is not image]
            between, bridge = self._on_the_day(others, image)
            variance = _variance(between - self._terms(image)[0])
            if variance is not None:
                variances.append(variance)
                rates.append(variance / max(bridge, 0.5))
        self.noise = float(np.median(variances)) / 1.5 + _TINY if variances else _TINY
        self._rate = float(np.median(rates)) if rates else np.inf

    def variance_on_day_of(self, image: Image) -> float:
        """Of its own interpolation in time to that image's date."""
        return self._variance_over(bridge_days(_days_from(image, self._images)))

    def _variance_over(self, bridge: float) -> float:
        return self._rate * max(bridge, 0.5)

    def match(self, images: Sequence[Image], conversion: Conversion) -> MatchedImages:
        """The `images` have had `conversion`, which days in common make more exact."""
        bridges = [bridge_days(_days_from(image, self._images)) for image in images]
        least = min(bridges)
        nearest = few([one for one, own in zip(images, bridges) if own <= 1.5 * least], _PAIRS)
        terms = np.concatenate([self._terms(image) for image in nearest], axis=-1)
        wanted = np.hstack([self._on_the_day(self._images, image)[0] for image in nearest])
        is_known = np.isfinite(terms[0] + wanted).all(axis=0)
        if is_known.sum() < _LEAST_CELLS:
            return MatchedImages(list(images), conversion, self.noise)
        terms = terms[..., is_known].swapaxes(0, 1)
        wanted = wanted[:, is_known]
        is_same_day = least == 0
        weights = np.array([fit_filter(*band, is_same_day) for band in zip(terms, wanted)])
        variance = _variance(np.einsum("bt,btn->bn", weights, terms) - wanted) or 0
        # Part of the mismatch is the leader's own.
        own = self.noise if is_same_day else self._variance_over(least)
        gain = weights[:, 0] * conversion.gain
        offset = weights[:, 0] * conversion.offset + weights[:, -1]
        return MatchedImages(
            [_filtered(image, weights) for image in images],
            replace(conversion, gain=tuple(gain), offset=tuple(offset)),
            max(variance - own, variance / 2) + _TINY,
        )

    def _terms(self, image: Image) -> np.ndarray:
        """(term, band, cell)."""
        self._progress.update(0)
        parts = (terms_of(image.read(window.grown(1))) for window in self._windows)
        return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)

    def _on_the_day(self, images: Sequence[Image], of: Image) -> tuple[np.ndarray, float]:
        """(band, cell) values of these images for the date of another, and its `bridge_days`."""
        days = _days_from(of, images)
        used: Sequence[int] | None = nearest_sides(days)
        if used is None or 0 in days:
            used = [int(np.argmin(np.abs(days)))]
        values = linear_in_time((self._terms(images[one])[0], days[one]) for one in used)
        return values, bridge_days(days)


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
