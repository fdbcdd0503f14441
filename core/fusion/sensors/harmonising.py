"""Splits a series by sensor, and brings each to the values of one of them.

Per band, converted = gain * value + offset. These are fitted on the means of blocks of pixels,
which are wide enough that the sensors' blurs do not matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...methods.sensors.harmonisation import Conversion, conversions
from ...progress import Progress
from ...raster.bands import Band, labels
from ...raster.derived import Converted, ground_spacing
from ...raster.grid import Geometry, Grid, size_ratio, union
from ...raster.image import Image, Patch
from ...raster.sampling import few, sample_windows
from ...raster.tiles import Runner
from ...raster.window import Window

# Pixels that differ by less are of one size.
_SAME_SIZE = 1.25
_MOST_IMAGES = 48
_WINDOWS = 9
_WINDOW_PIXELS = 360
_LEAST_BLOCKS_ACROSS = 4
_LEAST_CLEAR_BLOCK = 0.8


@dataclass(frozen=True, eq=False)
class SensorSeries:
    """The images of one sensor.

    Parameters
    ----------
    ratio
        Its pixel size over the output's.
    parts
        For each image that it contributes to, its own part. A date's mosaic can hold several.
    """

    name: str
    ratio: float
    parts: dict[Image, Image]

    @property
    def images(self) -> list[Image]:
        return list(self.parts.values())

    def is_wider_than(self, other: SensorSeries) -> bool:
        return self.ratio > _SAME_SIZE * other.ratio

    def converted(self, conversion: Conversion) -> SensorSeries:
        parts = {whole: converted(part, conversion) for whole, part in self.parts.items()}
        return replace(self, parts=parts)

    @property
    def title(self) -> str:
        geometry = own_geometry(self.images[0])
        size = f"{np.mean(ground_spacing(geometry)):.3g} m" if geometry.crs else "unplaced"
        return f"{self.name} ({size})" if self.name else f"the {size} images"


def by_sensor(images: Sequence[Image], grid: Grid) -> list[SensorSeries]:
    """The series of each sensor, told by name and pixel size, in order of first appearance."""
    found: list[SensorSeries] = []
    ratios: dict[Geometry, float] = {}
    for image in images:
        patches: dict[SensorSeries, list[Patch]] = {}
        for patch in image.patches:
            geometry = own_geometry(replace(image, patches=(patch,)))
            if geometry not in ratios:
                ratios[geometry] = size_ratio(grid, geometry)
            sensor = _find_sensor(found, patch.sensor, ratios[geometry], bool(image.swath))
            if sensor is None:
                sensor = SensorSeries(patch.sensor, ratios[geometry], {})
                found.append(sensor)
            patches.setdefault(sensor, []).append(patch)
        for sensor, own in patches.items():
            sensor.parts[image] = image if len(patches) == 1 else replace(image, patches=tuple(own))
    return found


def sharpest_parts(images: Sequence[Image], grid: Grid) -> list[Image]:
    """Each image's part from a sensor with the smallest pixels. Images with none are left out."""
    sensors = by_sensor(images, grid)
    sharpest = min(sensors, key=lambda one: one.ratio)
    sharp = [one for one in sensors if not one.is_wider_than(sharpest)]
    found = []
    for image in images:
        parts = [sensor.parts[image] for sensor in sharp if image in sensor.parts]
        if parts:
            found.append(parts[0])
    return found


def _find_sensor(
    sensors: Sequence[SensorSeries], name: str, ratio: float, is_swath: bool
) -> SensorSeries | None:
    """The one of this name and pixel size. A swath has no one size: it grows toward the edges."""
    for sensor in sensors:
        is_other_size = not is_swath and abs(math.log(ratio / sensor.ratio)) > math.log(_SAME_SIZE)
        if name == sensor.name and not is_other_size:
            return sensor
    return None


def own_geometry(image: Image) -> Geometry:
    """Where its pixels lie in its files, whichever grid it is read on."""
    return image.swath or union([one.grid for patch in image.patches for one in patch.sources])


def on_own_grid(image: Image) -> Image:
    geometry = own_geometry(image)
    return image.on(geometry) if isinstance(geometry, Grid) else image


def converted(image: Image, conversion: Conversion) -> Image:
    def of_patch(patch: Patch) -> Patch:
        bands = zip(patch.sources, conversion.gain, conversion.offset)
        sources = tuple(Converted(source, gain, offset) for source, gain, offset in bands)
        return replace(patch, sources=sources)

    return replace(image, patches=tuple(map(of_patch, image.patches)))


def measure_conversions(
    series: Sequence[Sequence[Image]],
    helpers: Sequence[Image],
    grid: Grid,
    block: float,
    runner: Runner,
    progress: Progress,
) -> list[Conversion]:
    """The conversion of each series but the first, to the values of the first.

    They are compared on `grid`, in squares `block` pixels wide. Series may lack the last bands.
    `helpers` are of yet another sensor, which shows how the ground changed between their dates.
    """
    side = max(min(round(block), min(grid.window.shape) // _LEAST_BLOCKS_ACROSS), 1)
    size = side * max(_WINDOW_PIXELS // side, _LEAST_BLOCKS_ACROSS)
    windows = sample_windows(grid.window, _WINDOWS, size)
    groups = _nearest_in_time(series, helpers)
    images = [image.on(grid) for group in groups for image in group]
    # Each image's sensor, as its group's number. The helpers are the last group.
    sensors = np.repeat(range(len(groups)), [len(group) for group in groups])
    blocks = runner.results(partial(_block_means, windows, side), images, progress)
    times = np.array([image.when.time for image in images])
    band_counts = np.array([len(means) for means in blocks])
    is_helper = sensors == len(series)
    # (sensor, gain or offset or error, band)
    table = np.zeros((len(groups), 3, band_counts.max()))
    table[:, 0] = 1  # a gain of 1 where none is found
    # With images of 4 and of 6 bands, all of them measure the first 4, and the latter the rest.
    ends = np.unique(band_counts)
    for first, last in zip([0, *ends], ends):
        has_bands = band_counts >= last
        means = np.array([blocks[index][first:last] for index in np.flatnonzero(has_bands)])
        found = conversions(means, times[has_bands], sensors[has_bands], is_helper[has_bands])
        for sensor, conversion in found.items():
            table[sensor, :, first:last] = conversion.gain, conversion.offset, conversion.error
    measured = []
    for rows, own_images in zip(table[1:], series[1:]):
        gain, offset, error = rows[:, : len(own_images[0].bands)].tolist()
        measured.append(Conversion(tuple(gain), tuple(offset), tuple(error)))
    return measured


def in_words(conversion: Conversion, bands: Sequence[Band]) -> str:
    terms = zip(labels(bands), conversion.gain, conversion.offset)
    return ", ".join(f"{name} x {gain:.3f} {offset:+.2g}" for name, gain, offset in terms)


def _nearest_in_time(
    series: Sequence[Sequence[Image]], helpers: Sequence[Image]
) -> list[list[Image]]:
    """The images to compare: a list for each series, and then one of helpers.

    Each series gives those nearest to a few dates of the shortest, and each of those its helper.
    """
    most = _MOST_IMAGES // len(series)
    shortest = min(series, key=len)
    anchors = [image.when.time for image in few(shortest, most // 2)]

    def days_to_anchor(image: Image) -> float:
        return min(abs(image.when.time - day) for day in anchors)

    groups = [sorted(images, key=days_to_anchor)[:most] for images in series]
    if not helpers:
        return [*groups, []]
    days = [image.when.time for group in groups for image in group]
    nearest = (min(helpers, key=lambda one: abs(one.when.time - day)) for day in days)
    return [*groups, list(dict.fromkeys(nearest))]


def _block_means(windows: Sequence[Window], side: int, image: Image) -> np.ndarray:
    """(band, block) means of squares `side` pixels wide; NaN where too little of one is clear."""
    means = []
    for window in windows:
        rows, columns = window.height // side, window.width // side
        values = image.read(window)[:, : rows * side, : columns * side]
        values = values.reshape(len(values), rows, side, columns, side)
        counts = np.isfinite(values).sum(axis=(2, 4))
        counts = np.where(counts >= _LEAST_CLEAR_BLOCK * side**2, counts, np.nan)
        sums = np.nansum(values, axis=(2, 4), dtype=float)
        means.append((sums / counts).reshape(len(values), rows * columns))
    return np.hstack(means)
