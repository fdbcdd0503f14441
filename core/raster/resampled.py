"""Coarse images on other cells: their true ones after resampling, or those of a whole series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .footprints import Footprints, clear_layers, gather_cells
from .grid import Grid, size_ratio, union
from .image import Image, Patch
from .window import Window

_PROBE_PIXELS = 512
_POINTS = 4


@dataclass(frozen=True)
class Averaged:
    """A one-band image averaged over the larger pixels of `grid`."""

    image: Image
    grid: Grid

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(self.image.files)

    def read(self, window: Window) -> np.ndarray:
        footprints = Footprints.between(self.image.grid, self.grid, self.image.name)
        layers, pixels = partial(clear_layers, self.image.read), footprints.pixels_under(window)
        if not pixels & self.image.grid.window:
            return np.full(window.shape, np.nan, np.float32)
        total, clear, whole = gather_cells(layers, 1, footprints, window, pixels)
        return total / np.where(clear > whole / 2, clear, np.nan)


@dataclass(frozen=True)
class Regridded:
    """A one-band image or swath, interpolated and averaged over each pixel of `grid`.

    That blurs it by the same amount however its own pixels lie, so dates stay comparable.
    """

    image: Image
    grid: Grid

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(self.image.files)

    def read(self, window: Window) -> np.ndarray:
        grid = self.grid.cut(window).coarsened(1 / _POINTS, 1 / _POINTS)
        footprints = Footprints.between(grid, self.image.geometry, self.image.name)
        means = np.full(window.shape, np.nan, np.float32)
        if not footprints.cells:
            return means
        for part in grid.window.tiles(128 * _POINTS):
            if (tile := footprints.tile(part)).cells:
                points = tile.interpolate(footprints.read(self.image, tile.cells))[0]
                points = points.reshape(part.height // _POINTS, _POINTS, -1, _POINTS)
                count = np.isfinite(points).sum(axis=(1, 3))
                top, left = part.row // _POINTS, part.column // _POINTS
                means[top : top + len(count), left : left + count.shape[1]] = np.nansum(
                    points, axis=(1, 3)
                ) / np.where(count > _POINTS**2 / 2, count, np.nan)
        return means


def on_common_cells(images: Sequence[Image], fine: Grid) -> tuple[Image, ...]:
    """The images on one set of cells, resampled only if their own do not line up."""
    first = images[0]
    if all(image.geometry == first.geometry for image in images):
        return tuple(images)
    if all(not image.swath and image.grid.offset_in(first.grid) for image in images):
        grid = union([image.grid for image in images])
        return tuple(image.on(grid) for image in images)
    ratio = float(np.nanmedian([size_ratio(fine, image.geometry) for image in images[:9]]))
    return tuple(regridded(image, fine.coarsened(ratio, ratio)) for image in images)


def regridded(image: Image, grid: Grid) -> Image:
    sources = tuple(Regridded(image.select([band]), grid) for band in range(len(image.bands)))
    return replace(image, grid=grid, patches=(Patch(sources),), swath=None, extras={})


def with_true_pixels(image: Image, size: float) -> Image:
    """The image on pixels of `size` map units, lined up with its blocks where those show."""
    grid = image.grid.with_pixel_size(size)
    spans = np.abs(np.diff(image.grid.to_pixel(*grid.to_map([0, 1], [0, 1])))).ravel()
    probe = image.read(Window(0, 0, _PROBE_PIXELS, _PROBE_PIXELS) & image.grid.window)
    starts = [_first_edge(probe, axis, span) for axis, span in zip((2, 1), spans)]
    if any(starts):
        before = [span - start if start else 0 for start, span in zip(starts, spans)]
        grown = replace(
            image.grid.shifted(-before[0], -before[1]),
            width=image.grid.width + round(before[0]),
            height=image.grid.height + round(before[1]),
        )
        grid = grown.with_pixel_size(size)
    return averaged_on(image, grid)


def averaged_on(image: Image, grid: Grid) -> Image:
    """The image's means over the larger pixels of `grid`."""
    sources = tuple(Averaged(image.select([band]), grid) for band in range(len(image.bands)))
    return replace(image, grid=grid, patches=(Patch(sources),))


def _first_edge(values: np.ndarray, axis: int, span: float) -> float:
    """Where blocks `span` pixels long begin along an axis; 0 if no blocks stand out."""
    steps = np.nan_to_num(np.abs(np.diff(values, axis=axis))).sum(axis=(0, 3 - axis))
    beat = steps @ np.exp(2j * np.pi * np.arange(1, len(steps) + 1) / span)
    if abs(beat) <= 0.7 * steps.sum():
        return 0.0
    start = np.angle(beat) / (2 * np.pi) * span
    return 0.0 if abs(start) < 0.5 else float(start % span)
