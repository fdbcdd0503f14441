"""The coarse series on any day: between its images, and across their gaps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..errors import DateError
from ..methods.filters import spread
from ..progress import Progress
from ..raster.cache import Cache
from ..raster.footprints import Footprints
from ..raster.image import Image

_KEPT_BYTES = 32 * 2**20
_NEIGHBOURS = 16
_BRIDGED_WEIGHT, _UNSEEN_WEIGHT = 0.3, 1e-3


@dataclass(frozen=True, eq=False)
class CoarseView:
    """Values for every cell.

    Parameters
    ----------
    weights
        1 where a cell was seen, less where it was bridged.
    sources
        The images behind it, the nearest in time first.
    days_apart
        How far, as a root mean square, the days that it shows lie from the day asked for.
    """

    values: np.ndarray
    weights: np.ndarray
    sources: tuple[Image, ...]
    days_apart: float = 0.0

    @property
    def is_seen(self) -> np.ndarray:
        return self.weights > (1 + _BRIDGED_WEIGHT) / 2

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + self.weights.nbytes


class CoarseSeries:
    """Images in date order that share the cells of `footprints`."""

    def __init__(self, images: Sequence[Image], footprints: Footprints) -> None:
        self._images, self._footprints = images, footprints
        self._cache = Cache(_KEPT_BYTES)
        self._has_values: dict[Image, bool] = {}

    def on(self, day: date, progress: Progress) -> CoarseView:
        """Linear in time between the images before and after; a composite stands at its middle."""
        time = day.toordinal()
        before, after = (next(iter(self._side(time, way, 1, progress)), None) for way in (-1, 1))
        sides = sorted(dict.fromkeys(filter(None, (before, after))), key=lambda i: _age(i, time))
        if not sides:
            raise DateError(
                f"No coarse image has a clear pixel here, {self._images[0].name} among them. "
                "Add clearer ones."
            )
        ages = np.array([_age(image, time) for image in sides])
        shares = ages[::-1] / ages.sum() if ages[0] and len(ages) > 1 else np.ones(1)
        views = [self._bridged(image, progress) for image, _ in zip(sides, shares)]
        spans = np.array([(image.when.days**2 - 1) / 12 for image in sides])
        return CoarseView(
            _mix([view.values for view in views], shares),
            _mix([view.weights for view in views], shares),
            tuple(dict.fromkeys([*sides[: len(views)], *(i for v in views for i in v.sources)])),
            math.sqrt(shares @ (ages**2 + spans)[: len(shares)]),
        )

    def _side(self, time: float, way: int, count: int, progress: Progress) -> list[Image]:
        """The nearest images that show anything, from `time` on in one direction."""
        found: list[Image] = []
        for image in self._images[::way]:
            if len(found) < count and way * (image.when.time - time) >= 0:
                progress.update(0)
                if image not in self._has_values:
                    self._has_values[image] = bool(np.isfinite(self._read(image)).any())
                found += [image] * self._has_values[image]
        return found

    def _read(self, image: Image) -> np.ndarray:
        return self._cache.get((image, "read"), lambda: self._footprints.read(image))

    def _bridged(self, image: Image, progress: Progress) -> CoarseView:
        return self._cache.get((image, "bridged"), lambda: self._bridge(image, progress))

    def _bridge(self, image: Image, progress: Progress) -> CoarseView:
        """Gaps take the cell's own course through time, bent to meet the clear cells around."""
        values = self._read(image)
        seen = ~np.isnan(values)
        if seen.all():
            return CoarseView(values, np.ones(values.shape[1:], np.float32), (image,))
        sources = [image]
        (before, back), (after, ahead) = (
            self._nearest_values(image, way, ~seen, sources, progress) for way in (-1, 1)
        )
        course = before + (after - before) * (back / (back + ahead))
        course = np.where(np.isnan(course), np.fmax(before, after), course)
        both = seen & ~np.isnan(course)
        bridged = np.where(seen, values, course + spread(values - course, both.astype(np.float32)))
        known = ~np.isnan(bridged)
        weights = np.where(seen, 1, np.where(known, _BRIDGED_WEIGHT, _UNSEEN_WEIGHT)).min(axis=0)
        bridged = spread(bridged, known.astype(np.float32))
        bridged[~known.any(axis=(1, 2))] = np.nan
        return CoarseView(bridged, weights.astype(np.float32), tuple(sources))

    def _nearest_values(
        self, image: Image, way: int, gaps: np.ndarray, used: list[Image], progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's nearest value on one side of `image`, and its age in days."""
        time = image.when.time
        values, ages = np.full(gaps.shape, np.nan, np.float32), np.ones(gaps.shape, np.float32)
        for other in self._side(time + way / 4, way, _NEIGHBOURS, progress):
            found = self._read(other)
            new = np.isnan(values) & ~np.isnan(found)
            if new.any():
                values[new], ages[new] = found[new], _age(other, time)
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
