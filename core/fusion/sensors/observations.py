"""Every image as the sharpest sensor would have seen it.

Each fine sensor is converted to the values of the sharpest. Images with wider pixels are then
sharpened with the detail of the nearest sharp ones (the guides), and each date's are stacked.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...methods.change.errors import error_scale, rmse
from ...methods.change.parameters import Parameters
from ...methods.sensors.harmonisation import Conversion
from ...progress import Progress
from ...raster.bands import unit_in_words
from ...raster.footprints import Footprints, clear_layers
from ...raster.grid import size_ratio
from ...raster.image import Image, mosaic
from ...raster.resampled import averaged_on
from ...raster.sampling import sample_of, sample_windows
from ...raster.tiles import Runner
from ...raster.window import Window
from ..alignment import USUAL_SIGMA, measure_alignment
from .harmonising import (
    SensorSeries,
    by_sensor,
    converted,
    in_words,
    measure_conversions,
    on_own_grid,
)
from .sharpened import Sharpened

# A coarse image this near in time shows the same ground as a fine one.
_SHARED_DAYS = 2
#: Up to this ratio, a coarse sensor that shares few dates serves as one more fine sensor.
SMALL_RATIO = 5.5
# Blocks of so many of the widest pixels have the same contrast, whatever the sensor's blur.
_BLOCK_PIXELS = 6
_BLOCK_CELLS = 2
_GUIDES = 3
# A guide so many days away is worth half of one of the same day.
_GUIDE_DAYS = 8
_ALIGNED_PAIRS = 4
# Single images of one sensor lie about this many wide pixels apart.
_JITTER = 0.1


class _Observation(NamedTuple):
    """One sensor's image of a date. Only a sharpened one has standard errors."""

    values: Image
    errors: Image | None = None


class HarmonisedSeries:
    """The two series of a fusion, harmonised and sharpened.

    Attributes
    ----------
    fine
        An image for each date, on the output grid. Sharpened pixels lie under observed ones.
    sharp
        Those that have nothing sharpened in them, and so can serve as a truth.
    errors
        For each of the others, its standard errors.
    coarse
        Empty if there is none, or if it has joined the fine series.
    notes
        What was done, for the log.
    """

    def __init__(
        self,
        fine: Sequence[Image],
        coarse: Sequence[Image],
        bands: int,
        parameters: Parameters,
        runner: Runner,
        progress: Progress,
    ) -> None:
        """`bands` is how many of the first fine bands are to be made."""
        self.fine = list(fine)
        self.sharp = list(fine)
        self.coarse = tuple(coarse)
        self.errors: dict[Image, Image] = {}
        self.notes: list[str] = []
        self._grid = fine[0].grid
        self._parameters = parameters
        self._runner = runner
        self._progress = progress
        self._clear_shares: dict[Image, float] = {}
        sensors = by_sensor(fine, self._grid)
        ratio = size_ratio(self._grid, coarse[0].geometry) if coarse else 0.0
        gaps = [_days_to_nearest(image, coarse) for image in fine]
        is_gridded = bool(coarse) and not coarse[0].swath
        is_seldom_paired = is_gridded and gaps.count(0) < len(gaps) / 2
        if is_seldom_paired and ratio <= SMALL_RATIO and len(coarse[0].bands) >= bands:
            sensors.append(SensorSeries("COARSE", ratio, {image: image for image in coarse}))
            self.coarse = ()
        if len(sensors) > 1:
            self._join(sensors, coarse_ratio=ratio if self.coarse else 0)
        if is_gridded and self.coarse and min(gaps) > _SHARED_DAYS:
            self._convert_coarse(ratio)

    def _join(self, sensors: list[SensorSeries], coarse_ratio: float) -> None:
        """Make one fine series of several sensors."""
        sharpest = min(sensors, key=lambda one: one.ratio)
        # The reference for the others is the sharp sensor with the most images.
        sensors = sorted(sensors, key=lambda one: (one.is_wider_than(sharpest), -len(one.parts)))
        reference, *others = sensors
        block = max(_BLOCK_PIXELS * max(one.ratio for one in sensors), coarse_ratio)
        helpers = [image for image in self.coarse if not image.swath]
        conversions = self._measure([one.images for one in sensors], helpers, block)
        sharp = [reference]
        wide = []
        for sensor, conversion in zip(others, conversions):
            gains = in_words(conversion, sensor.images[0].bands)
            self.notes.append(f"Harmonised {sensor.title} to {reference.title}: {gains}.")
            if sensor.is_wider_than(sharpest):
                wide.append((sensor.converted(conversion), conversion))
            else:
                sharp.append(sensor.converted(conversion))
        by_period: dict[object, list[_Observation]] = {}  # the sharpest first
        for sensor in sharp:
            for image in sensor.images:
                by_period.setdefault(image.when, []).append(_Observation(image))
        guides = [_stacked([one.values for one in found]) for found in by_period.values()]
        guides.sort(key=lambda image: image.when)
        for sensor, conversion in sorted(wide, key=lambda one: one[0].ratio):
            for sharpened in self._sharpened(sensor, conversion, guides):
                values, errors = sharpened.images()
                by_period.setdefault(values.when, []).append(_Observation(values, errors))
        self._stack_dates(list(by_period.values()))

    def _stack_dates(self, dates: Sequence[Sequence[_Observation]]) -> None:
        """Set `fine`, `sharp` and `errors`, with the bands that all the sensors have."""
        bands = range(min(len(one.values.bands) for found in dates for one in found))
        zeros = (0.0,) * len(bands)
        # An observed image's standard error: 0 where it is clear, and NaN elsewhere.
        to_zero = Conversion(gain=zeros, offset=zeros, error=zeros)
        self.fine = []
        self.sharp = []
        for found in sorted(dates, key=lambda found: found[0].values.when):
            image = _stacked([one.values.select(bands) for one in found])
            self.fine.append(image)
            if any(one.errors for one in found):
                errors = [one.errors or converted(one.values, to_zero) for one in found]
                self.errors[image] = _stacked([one.select(bands) for one in errors])
            else:
                self.sharp.append(image)

    def _convert_coarse(self, ratio: float) -> None:
        """Convert the coarse series to the fine one's values.

        With no date in common, the fusion could not tell the sensors' difference from change.
        """
        series = [self.sharp or self.fine, self.coarse]
        (conversion,) = self._measure(series, helpers=(), block=_BLOCK_CELLS * ratio)
        self.coarse = tuple(converted(image, conversion) for image in self.coarse)
        gains = in_words(conversion, self.coarse[0].bands)
        self.notes.append(f"COARSE shares no date with FINE, and is harmonised to it: {gains}.")

    def _measure(
        self, series: Sequence[Sequence[Image]], helpers: Sequence[Image], block: float
    ) -> list[Conversion]:
        return measure_conversions(series, helpers, self._grid, block, self._runner, self._progress)

    def _sharpened(
        self, sensor: SensorSeries, conversion: Conversion, sharp: Sequence[Image]
    ) -> list[Sharpened]:
        images = list(map(on_own_grid, sensor.images))
        shift, sigma = self._alignment(images, sharp)
        scale = self._sharpening_error_scale(sensor, sharp)
        found = []
        for image in images:
            footprints = Footprints.between(self._grid, image.grid, image.name).blurred(sigma)
            # A shift in columns and rows holds only for grids that run the same way.
            if image.grid.crs == images[0].grid.crs:
                footprints = footprints.shifted(shift)
            guides = self._guides(image, sharp)
            found.append(
                Sharpened(image, guides, footprints, self._parameters, scale, conversion.error)
            )
        return found

    def _alignment(
        self, wide: Sequence[Image], sharp: Sequence[Image]
    ) -> tuple[tuple[float, float], float]:
        """The wide sensor's shift and blur, from the closest pairs in time that match."""
        alike = [image for image in wide if image.grid.crs == wide[0].grid.crs]
        pairs = [(image, min(sharp, key=partial(_days_between, image))) for image in alike]
        found = []
        pairs.sort(key=lambda pair: _days_between(*pair))
        for image, partner in pairs[:_ALIGNED_PAIRS]:
            footprints = Footprints.between(self._grid, image.grid, image.name)
            if footprints.cells:
                layers = partial(clear_layers, partner.read)
                registration = measure_alignment(
                    layers, len(partner.bands), image, footprints, self._runner, self._progress
                )
                found.append(registration)
        matches = [one for one in found if one and one.is_match]
        if not matches:
            return (0.0, 0.0), USUAL_SIGMA
        # Change between the dates looks like blur, so the least is the truest.
        sigma = min(one.sigma for one in matches)
        shifts = [one.shift if one.is_reliable else (0, 0) for one in matches]
        return common_shift(shifts), sigma

    def _guides(self, image: Image, sharp: Sequence[Image]) -> list[Image]:
        """The sharp images that lend this one their detail: the nearest and clearest."""

        def merit(guide: Image) -> float:
            return self._clear_share(guide) / (_GUIDE_DAYS + _days_between(image, guide))

        near = sorted(sharp, key=partial(_days_between, image))[: 3 * _GUIDES]
        return sorted(near, key=merit, reverse=True)[:_GUIDES]

    def _clear_share(self, image: Image) -> float:
        if image not in self._clear_shares:
            self._progress.update(0)
            sample = sample_of(image.read, self._grid.window, count=16)
            self._clear_shares[image] = float(np.isfinite(sample).all(axis=0).mean())
        return self._clear_shares[image]

    def _sharpening_error_scale(
        self, sensor: SensorSeries, sharp: Sequence[Image]
    ) -> tuple[float, ...]:
        """Each band's factor for the standard error: a sharp image is blurred, then sharpened."""
        bands = len(sensor.images[0].bands)
        usual = self._parameters.sharpened_error
        middle = sensor.images[len(sensor.images) // 2]
        truth = self._guides(middle, sharp)[0]
        others = [image for image in sharp if image is not truth]
        if not others:
            return (usual,) * bands
        cells = self._grid.coarsened(sensor.ratio, sensor.ratio)
        truth = truth.select(range(bands))
        footprints = Footprints.between(self._grid, cells, truth.name)
        trial = Sharpened(
            wide=averaged_on(truth, cells),
            guides=self._guides(truth, others),
            footprints=footprints,
            parameters=self._parameters,
            error_scale=(1,) * bands,
            level_error=(0,) * bands,
        )
        windows = sample_windows(self._grid.window, count=9, size=64, whole=2**16)
        found = self._runner.results(partial(_residuals, trial, truth), windows, self._progress)
        residuals, standard_errors = np.split(np.hstack(found), 2)
        if not residuals.size:
            return (usual,) * bands
        self.notes.append(
            f"Sharpened {sensor.title}, with an error of about {rmse(residuals):.2g} "
            f"{unit_in_words(truth.bands)} (RMSE on a sharp image that was blurred to try it)."
        )
        # A geometric mean with the usual factor, since one date says only so much of the others.
        scale = error_scale(residuals, standard_errors**2) ** 0.75 * usual**0.25
        return tuple(np.clip(scale, usual / 4, 4 * usual).round(2).tolist())


def _days_to_nearest(image: Image, others: Sequence[Image]) -> float:
    return min((other.when.distance(image.when.middle) for other in others), default=np.inf)


def common_shift(shifts: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The median of the shifts, or none if their scatter and the usual jitter could explain it.

    >>> common_shift([(0.5, 0.1), (0.6, 0.0), (0.4, -0.1)]), common_shift([(0.3, 0), (-0.1, 0)])
    ((0.5, 0.0), (0.0, 0.0))
    """
    middle = np.median(shifts, axis=0)
    variance = (np.sum((shifts - middle) ** 2) + 2 * _JITTER**2) / len(shifts)
    if np.sum(middle**2) < 4 * variance / len(shifts) + _JITTER**2:
        return 0.0, 0.0
    return float(middle[0]), float(middle[1])


def _days_between(first: Image, second: Image) -> float:
    return abs(first.when.time - second.when.time)


def _stacked(images: Sequence[Image]) -> Image:
    """The mosaic of one date's images, the first on top."""
    return replace(mosaic(images), name=images[0].name) if len(images) > 1 else images[0]


def _residuals(trial: Sharpened, truth: Image, window: Window) -> np.ndarray:
    """(2 * band, pixel): the trial's errors, then its standard errors, where both are known."""
    layers = trial.read(window).reshape(-1, window.size).copy()
    layers[: len(truth.bands)] -= truth.read(window).reshape(-1, window.size)
    return layers[:, np.isfinite(layers).all(axis=0)]
