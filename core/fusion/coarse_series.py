"""The coarse series on any day: between its images, and across their gaps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..errors import DateError
from ..methods.change.pairs import Cells
from ..methods.numerics.filters import spread
from ..progress import Progress
from ..raster.image import Image
from ..raster.running.cache import Cache

#: Directions in time.
BEFORE, AFTER = -1, 1
_KEPT_BYTES = 32 * 2**20
_NEIGHBOURS = 16
# The weights of a hidden cell that other dates show, and of one that none does.
_BRIDGED_WEIGHT = 0.3
_UNSEEN_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class CoarseView(Cells):
    """The coarse series on one day, with a value in every cell.

    Parameters
    ----------
    sources
        The images behind it, the nearest in time first.
    """

    sources: tuple[Image, ...]

    @property
    def is_seen(self) -> np.ndarray:
        """Which cells were mostly observed, rather than filled in."""
        return self.weights > (1 + _BRIDGED_WEIGHT) / 2

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + self.weights.nbytes


class CoarseSeries:
    """Images in date order that share their cells, and how to read one onto those."""

    def __init__(
        self, images: Sequence[Image], read: Callable[[Image, Progress], np.ndarray]
    ) -> None:
        self.images = images
        self._reader = read
        self.times = np.array([image.when.time for image in images])
        self._cache = Cache(_KEPT_BYTES)
        self._has_values: dict[Image, bool] = {}

    def on(self, day: date, progress: Progress) -> CoarseView:
        """Linear in time between the images before and after; a composite stands at its middle."""
        time = day.toordinal()
        sides = self.nearest(time, BEFORE, progress) + self.nearest(time, AFTER, progress)
        sides = sorted(dict.fromkeys(sides), key=lambda image: _age(image, time))
        if not sides:
            raise DateError(
                f"No coarse image has a clear pixel here, {self.images[0].name} among them. "
                "Add clearer ones."
            )
        ages = np.array([_age(image, time) for image in sides])
        if len(sides) == 1 or ages[0] == 0:
            sides, ages = sides[:1], ages[:1]
            shares = np.ones(1)
        else:
            shares = ages[::-1] / ages.sum()  # the nearer has the larger share
        views = [self._bridged(image, progress) for image in sides]
        # The variance of a day drawn evenly from a composite's period.
        day_variances = np.array([(image.when.days**2 - 1) / 12 for image in sides])
        sources = sides + [image for view in views for image in view.sources]
        return CoarseView(
            values=_mix([view.values for view in views], shares),
            weights=_mix([view.weights for view in views], shares),
            days_apart=math.sqrt(shares @ (ages**2 + day_variances)),
            sources=tuple(dict.fromkeys(sources)),
        )

    def nearest(
        self, time: float, direction: int, progress: Progress, count: int = 1
    ) -> list[Image]:
        """Up to `count` images with a clear cell, at `time` or beyond it, the nearest first."""
        if direction == BEFORE:
            indices = np.flatnonzero(self.times <= time)[::-1]
        else:
            indices = np.flatnonzero(self.times >= time)
        found: list[Image] = []
        for index in indices:
            image = self.images[index]
            if image not in self._has_values:
                progress.update(0)
                self._has_values[image] = bool(np.isfinite(self.read(image, progress)).any())
            if self._has_values[image]:
                found.append(image)
            if len(found) == count:
                break
        return found

    def nearest_beyond(
        self, time: float, direction: int, progress: Progress, count: int = 1
    ) -> list[Image]:
        """`nearest`, without the images at `time` itself. Times are whole or half days."""
        return self.nearest(time + direction / 4, direction, progress, count)

    def read(self, image: Image, progress: Progress) -> np.ndarray:
        return self._cache.get((image, "read"), lambda: self._reader(image, progress))

    def forget(self) -> None:
        self._cache.clear()

    def _bridged(self, image: Image, progress: Progress) -> CoarseView:
        return self._cache.get((image, "bridged"), lambda: self._bridge(image, progress))

    def _bridge(self, image: Image, progress: Progress) -> CoarseView:
        """The image with its gaps filled.

        A gap is interpolated in time, and corrected by that interpolation's error in the clear
        cells around it. A cell that no date shows is filled from the cells around it.
        """
        values = self.read(image, progress)
        seen = ~np.isnan(values)
        if seen.all():
            weights = np.ones(values.shape[1:], np.float32)
            return CoarseView(values, weights, days_apart=0, sources=(image,))
        sources = [image]
        before, days_before = self._nearest_values(image, BEFORE, ~seen, sources, progress)
        after, days_after = self._nearest_values(image, AFTER, ~seen, sources, progress)
        in_time = before + (after - before) * (days_before / (days_before + days_after))
        in_time = np.where(np.isnan(in_time), np.fmax(before, after), in_time)  # one side only
        has_residual = (seen & ~np.isnan(in_time)).astype(np.float32)
        bridged = np.where(seen, values, in_time + spread(values - in_time, has_residual))
        known = ~np.isnan(bridged)
        weights = np.select([seen, known], [1, _BRIDGED_WEIGHT], _UNSEEN_WEIGHT).min(axis=0)
        bridged = spread(bridged, known.astype(np.float32))
        is_empty_band = ~known.any(axis=(1, 2))
        bridged[is_empty_band] = np.nan
        return CoarseView(bridged, weights.astype(np.float32), days_apart=0, sources=tuple(sources))

    def _nearest_values(
        self, image: Image, direction: int, gaps: np.ndarray, used: list[Image], progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's nearest value on one side of `image`, and its age in days.

        The images that give a value are appended to `used`.
        """
        time = image.when.time
        values = np.full(gaps.shape, np.nan, np.float32)
        ages = np.ones(gaps.shape, np.float32)
        for other in self.nearest_beyond(time, direction, progress, _NEIGHBOURS):
            found = self.read(other, progress)
            new = np.isnan(values) & ~np.isnan(found)
            if new.any():
                values[new] = found[new]
                ages[new] = _age(other, time)
                used.append(other)
            if not (gaps & np.isnan(values)).any():
                break
        return values, ages


def _age(image: Image, time: float) -> float:
    return abs(image.when.time - time)


def _mix(layers: Sequence[np.ndarray], shares: np.ndarray) -> np.ndarray:
    if len(layers) == 1:
        return layers[0]
    return layers[0] * np.float32(shares[0]) + layers[1] * np.float32(shares[1])
