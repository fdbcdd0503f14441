"""Screens and smooths a series that is small enough to be held on its cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from ..inputs.expanding.files import file_name
from ..lists import counted, some
from ..methods.change.parameters import Parameters
from ..methods.fusion.screening import (
    TimeSlices,
    find_contradicted,
    find_spikes,
    smoothed,
    typical,
    without_events,
)
from ..progress import Progress
from ..raster.cell_mask import CellMask
from ..raster.derived import ground_spacing
from ..raster.footprints import Footprints, clear_layers, degrade
from ..raster.image import Image
from ..raster.running.cache import Cache
from ..raster.sampling import thinning
from ..raster.tiles import Runner
from .coarse_series import AFTER, BEFORE, CoarseSeries

#: It takes so many to tell a cloud from a change.
LEAST_DATES = 3
_KEPT_BYTES = 48 * 2**20
# Larger images are judged in blocks of pixels, so that a dozen of them fit in memory.
_MOST_VALUES = 2**19
# Clouds are wider than this, whereas a field that is mown or watered is not.
_BLOCK_METRES = 240
_LEAST_BLOCKS_ACROSS = 12

#: The other sensor's cell values for an image's own period, if it has any.
OtherSensor = Callable[[Image, Progress], "np.ndarray | None"]


def _no_other_sensor(image: Image, progress: Progress) -> None:
    return None


class Cleaner:
    """Screens each image against its neighbours in time and, if given, the other sensor.

    `dropped` holds, for each image looked at so far, the share of its clear cells dropped.
    """

    def __init__(
        self,
        raw: CoarseSeries,
        parameters: Parameters,
        other_sensor: OtherSensor = _no_other_sensor,
    ) -> None:
        self._raw = raw
        self._parameters = parameters
        self._other_sensor = other_sensor
        self._hidden: dict[Image, np.ndarray | None] = {}
        self._screened = Cache(_KEPT_BYTES)
        self.dropped: dict[Image, float] = {}

    def hidden(self, image: Image, progress: Progress) -> np.ndarray | None:
        """The cells that the image's mask missed, if there are any."""
        if image not in self._hidden:
            clear = ~np.isnan(self._raw.read(image, progress)).all(axis=0)
            found = self._missed_clouds(image, progress) & clear
            self._hidden[image] = np.packbits(found) if found.any() else None
            self.dropped[image] = float(found.sum() / max(clear.sum(), 1))
            if found.any():
                tell_dropped(image, self.dropped[image], progress)
        packed = self._hidden[image]
        if packed is None:
            return None
        height, width = self._raw.read(image, progress).shape[1:]
        return np.unpackbits(packed)[: height * width].reshape(height, width).astype(bool)

    def screened(self, image: Image, progress: Progress) -> np.ndarray:
        def make() -> np.ndarray:
            values = self._raw.read(image, progress)
            hidden = self.hidden(image, progress)
            return values if hidden is None else np.where(hidden, np.float32(np.nan), values)

        return self._screened.get(image, make)

    def cleaned(self, image: Image, progress: Progress) -> np.ndarray:
        """Screened and, if the series is dense enough to show its noise, smoothed."""
        values = self.screened(image, progress)
        others = self._smoothed_with(image)
        if not others:
            return values
        days = [other.when.time - image.when.time for other in others]
        return smoothed(values, [self.screened(other, progress) for other in others], days)

    def evidence(self, image: Image, progress: Progress) -> list[Image]:
        """The images on which `cleaned` depends."""
        near = [image, *self._smoothed_with(image)]
        found = list(near)
        for one in near:
            found += self._neighbours(one, BEFORE, progress)
            found += self._neighbours(one, AFTER, progress)
        return list(dict.fromkeys(found))

    def forget(self) -> None:
        self._screened.clear()

    def _smoothed_with(self, image: Image) -> list[Image]:
        apart = np.abs(self._raw.times - image.when.time)
        is_near = (apart > 0) & (apart <= self._parameters.smoothing_days)
        near = [self._raw.images[index] for index in np.flatnonzero(is_near)]
        return near if len(near) >= 3 else []

    def _neighbours(self, image: Image, direction: int, progress: Progress) -> Sequence[Image]:
        """The nearest image in that direction; in a dense series, up to three."""
        time = image.when.time
        reach = 2 * self._parameters.dense_days
        found = self._raw.nearest_beyond(time, direction, progress)
        if not found or abs(found[0].when.time - time) >= reach:
            return found
        found = self._raw.nearest_beyond(time, direction, progress, count=3)
        return [one for one in found if abs(one.when.time - time) <= reach]

    def _missed_clouds(self, image: Image, progress: Progress) -> np.ndarray:
        earlier = self._neighbours(image, BEFORE, progress)
        later = self._neighbours(image, AFTER, progress)
        before = typical([self._raw.read(one, progress) for one in earlier])
        after = typical([self._raw.read(one, progress) for one in later])
        are_indices = all(band.is_index for band in image.bands)
        own = TimeSlices(self._raw.read(image, progress), before, after, are_indices)
        is_dense = self._is_close(image, earlier) and self._is_close(image, later)
        seed, edge = cloud_thresholds(self._parameters)
        spikes = find_spikes(own, is_dense, seed, edge)
        if (is_dense and not spikes.any()) or not (earlier or later):
            return spikes
        other_now = self._other_sensor(image, progress)
        if other_now is None:
            return spikes
        if is_dense:  # the other sensor is a noisier reference than the days around
            return without_events(spikes, own, other_now)
        # The other sensor has no counterpart of a neighbour that is made from several images.
        other_before = self._other_sensor(earlier[0], progress) if len(earlier) == 1 else None
        other_after = self._other_sensor(later[0], progress) if len(later) == 1 else None
        other = TimeSlices(other_now, other_before, other_after)
        is_same_day = ~np.isnan(other_now).any(axis=0)
        return find_contradicted(own, other, is_same_day, seed, edge)

    def _is_close(self, image: Image, neighbours: Sequence[Image]) -> bool:
        if not neighbours:
            return False
        return abs(neighbours[0].when.time - image.when.time) <= self._parameters.dense_days


class BlockCleaner(Cleaner):
    """For images on one grid that have only their neighbours in time to go by.

    They are judged in `blocks` of pixels, by these `bands`.
    """

    def __init__(
        self, images: Sequence[Image], bands: list[int], parameters: Parameters, runner: Runner
    ) -> None:
        grid = images[0].grid
        side = round(_BLOCK_METRES / min(ground_spacing(grid))) if grid.crs else 1
        side = min(side, min(grid.window.shape) // _LEAST_BLOCKS_ACROSS)
        side_that_fits_memory = thinning(grid.window, _MOST_VALUES // len(images[0].bands))
        side = max(side, side_that_fits_memory)
        self.blocks = Footprints.between(grid, grid.coarsened(side, side), images[0].name)
        self._bands = bands
        self._runner = runner
        super().__init__(CoarseSeries(images, self._block_means), parameters)

    def mask(self, image: Image, progress: Progress) -> CellMask | None:
        hidden = self.hidden(image, progress)
        return None if hidden is None else CellMask(hidden, self.blocks)

    def _block_means(self, image: Image, progress: Progress) -> np.ndarray:
        layers = partial(clear_layers, image.select(self._bands).read)
        found = degrade(layers, len(self._bands), self.blocks, self._runner, progress)
        return found.mostly_clear_means


def cloud_thresholds(parameters: Parameters) -> tuple[float, float]:
    """The scores that start a patch of cloud, and that extend it."""
    return parameters.cloud_seed, parameters.cloud_edge


def tell_dropped(image: Image, share: float, progress: Progress) -> None:
    progress.detail(
        f"Screening drops {_percent(share)} of {image.name} as missed cloud, shadow or haze."
    )


def tell_screened(dropped: Mapping[Image, float], progress: Progress) -> None:
    clouded = [image for image, share in dropped.items() if share]
    clouded.sort(key=lambda image: dropped[image], reverse=True)
    if clouded:
        worst = [f"{file_name(image.name)} ({_percent(dropped[image])})" for image in clouded]
        progress.conclude(
            f"Screening dropped parts of {len(clouded)} of the {len(dropped)} images it looked "
            f"at, as missed cloud, shadow or haze: {some(worst, 3)}."
        )
    elif dropped:
        progress.conclude(f"Screening found no missed cloud in {counted(len(dropped), 'image')}.")


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
