"""Makes one coarse series of several sensors, such as MODIS and VIIRS.

One sensor leads. The others are put on its cells and filtered to look like it. Images of one date
are averaged by the inverse of their error variances, though none counts more than the leader, and
one with wider cells only fills its gaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...lists import counted
from ...progress import Progress
from ...raster.footprints import Footprints
from ...raster.grid import Grid
from ...raster.image import Image, Patch
from ...raster.resampled import on_common_cells, regridded
from ...raster.tiles import Runner
from ...raster.window import Window
from .harmonising import SensorSeries, by_sensor, in_words, measure_conversions, on_own_grid
from .leading_sensor import LeadingSensor

_BLOCK_CELLS = 3
# A sensor with this share of the most images has nearly as many.
_NEARLY = 0.8
# On a day that the leader lacks, another sensor is used if its error variance is below this share
# of that of the leader's interpolation. It must be clearly better, since the fusion also has the
# fine images to interpolate.
_MOST_VARIANCE_SHARE = 0.7
# A weight that counts only where the leader is hidden.
_GAPS_ONLY = 1e-3


@dataclass(frozen=True)
class _MeanSource:
    """The weighted mean of one-band images on one grid, wherever any has a value."""

    images: tuple[Image, ...]
    weights: tuple[float, ...]

    @property
    def grid(self) -> Grid:
        return self.images[0].grid

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(name for image in self.images for name in image.files)

    def read(self, window: Window) -> np.ndarray:
        values = np.concatenate([image.read(window) for image in self.images])
        weights = np.array(self.weights, np.float32)[:, None, None] * ~np.isnan(values)
        total = weights.sum(axis=0)
        return np.nansum(values * weights, axis=0) / np.where(total > 0, total, np.nan)


def as_one_sensor(
    images: Sequence[Image], grid: Grid, runner: Runner, progress: Progress
) -> tuple[tuple[Image, ...], list[str]]:
    """The images on the cells of the leading sensor and in its values, and notes for the log."""
    if not images:
        return (), []
    sensors = by_sensor(images, grid)
    if len(sensors) < 2 or any(image.swath for image in images):
        return on_common_cells(images, grid), []
    lead, *others = _leader_first(sensors)
    placed = on_common_cells([on_own_grid(image) for image in lead.images], grid)
    first = placed[0]
    cells = Footprints.between(grid, first.grid, first.name).cells
    leader = LeadingSensor(placed, cells, progress)
    notes = []
    # For each given image, its sensors' parts and their weights.
    parts = {whole: [(part, 1.0)] for whole, part in zip(lead.parts, placed)}
    for sensor in others:
        regridded_parts = {whole: _on(part, first.grid) for whole, part in sensor.parts.items()}
        on_cells = replace(sensor, parts=regridded_parts)
        (conversion,) = measure_conversions(
            [placed, on_cells.images],
            helpers=(),
            grid=first.grid.cut(cells),
            block=_BLOCK_CELLS,
            runner=runner,
            progress=progress,
        )
        match = leader.match(on_cells.converted(conversion).images, conversion)
        if sensor.is_wider_than(lead):
            weight = _GAPS_ONLY
        else:
            weight = np.clip(round(leader.noise / match.variance, 2), _GAPS_ONLY, 1)
        unused = 0
        for whole, image in zip(sensor.parts, match.images):
            if whole in parts or _beats_interpolation(image, match.variance, leader):
                parts.setdefault(whole, []).append((image, float(weight)))
            else:
                unused += 1
        note = f"COARSE: {sensor.title} to {lead.title}: {in_words(match.conversion, first.bands)}."
        if unused:
            note += f" The days around tell more than {counted(unused, 'image')} of it, left out."
        notes.append(note)
    return tuple(_mean_of(parts[image]) for image in images if image in parts), notes


def _beats_interpolation(image: Image, variance: float, leader: LeadingSensor) -> bool:
    return variance < _MOST_VARIANCE_SHARE * leader.interpolation_variance(image)


def _leader_first(sensors: Sequence[SensorSeries]) -> list[SensorSeries]:
    """The leader has the most images, unless a sharper one has nearly as many."""
    ranked = sorted(sensors, key=lambda one: -len(one.parts))
    frequent = [one for one in ranked if len(one.parts) >= _NEARLY * len(ranked[0].parts)]
    sharpest = min(frequent, key=lambda one: one.ratio)
    as_sharp = [one for one in frequent if not one.is_wider_than(sharpest)]
    lead = as_sharp[0]
    others = [one for one in ranked if one is not lead]
    return [lead, *others]


def _on(image: Image, grid: Grid) -> Image:
    image = on_own_grid(image)
    return image.on(grid) if image.grid.offset_in(grid) else regridded(image, grid)


def _mean_of(parts: Sequence[tuple[Image, float]]) -> Image:
    """The weighted mean of (image, weight) pairs."""
    images, weights = zip(*parts)
    if len(images) == 1:
        return images[0]
    sources = tuple(
        _MeanSource(tuple(image.select([band]) for image in images), weights)
        for band in range(len(images[0].bands))
    )
    return replace(images[0], patches=(Patch(sources),))
